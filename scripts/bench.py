"""hrsp bench"""

import json as json_module
from typing import Annotated

from typer import Option

from hrsp_gym.support.files import document
from hrsp_gym.support.progress import progress_bar
from hrsp_gym.support.tables import format_table

from . import options as o
from .measurements import hardware, measure


def run(
    quick: Annotated[
        bool, Option("--quick", help="A rough check of the main figures only.")
    ] = False,
    markdown: Annotated[bool, Option("--markdown", help="Print the table as Markdown.")] = False,
    json: o.Json = False,
) -> None:
    """Measure speed and memory, in under ten minutes. Leave the machine idle meanwhile."""
    rows = list(progress_bar("measuring", measure(quick)))
    if json:
        print(
            json_module.dumps(document("bench", {"hardware": hardware(), "rows": rows}), indent=1)
        )
        return
    shown = [
        {
            "what": row["what"],
            "result": f"{row['value']:{',.0f' if row['value'] >= 100 else '.3g'}} {row['unit']}",
            "peak MB": round(row["peak_mb"]) if row.get("peak_mb") else None,
            "note": row.get("note"),
        }
        for row in rows
    ]
    table = format_table(shown, "pipe" if markdown else "simple")
    print(f"{hardware()}\n\n{table}")
