"""hrsp instances"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hrsp_gym.errors import InputError
from hrsp_gym.instances import instance_names, load_instance, save_instance
from hrsp_gym.instances.io import to_toml
from hrsp_gym.instances.quantities import quantities_of
from hrsp_gym.instances.summary import summary
from hrsp_gym.support.tables import format_table

from . import options as o

_LONG = 100_000
_FIRST = ("base", "tiny", "team", "windows", "team-windows")


def run(
    instance: Annotated[str | None, Argument(help="A name or a file to check and print.")] = None,
    out: Annotated[Path | None, Option(help="Write it to this TOML file.")] = None,
    overwrite: o.Overwrite = False,
    full: Annotated[bool, Option("--full", help="Print the TOML however long it is.")] = False,
) -> None:
    """List the named instances, or check one and print it as self-contained TOML.

    In place of a long one, it prints a summary.
    """
    if instance and out:
        save_instance(load_instance(instance), out, overwrite=overwrite)
    elif instance:
        text = to_toml(problem := load_instance(instance))
        if len(text) > _LONG and not full:
            # The first line is no TOML, so output that was redirected cannot pass for the file.
            text = f"A summary of {instance}; --full or --out gives the TOML.\n{summary(problem)}\n"
        print(text, end="")
    elif out:
        raise InputError("--out needs an instance to write")
    else:
        rows = [
            {
                "name": name,
                "regions": found.area.regions,
                "types": len(found.services),
                "nurses": len(found.nurses) or 1,
                "windows": len(found.windows) or None,
                "daily hours": float(quantities_of(found).demand_hours.sum()),
            }
            for name in dict.fromkeys([*_FIRST, *instance_names()])
            for found in [load_instance(name)]
        ]
        print(format_table(rows))
