"""hrsp verify"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from hrsp_gym.agents.suite.restating import load_checked
from hrsp_gym.agents.suite.verify import limits_of, verify
from hrsp_gym.support.tables import format_table, paragraph

from . import options as o


def run(
    result: Annotated[Path, Argument(help="A file that 'hrsp suite' wrote.")],
    policies: Annotated[
        str,
        Option(
            help="Those to check, as 'hrsp suite' got them. This runs their code.  "
            "[default: all, if they are ours]"
        ),
    ] = "",
    sample: Annotated[
        int,
        Option(
            help="Replays for each policy and track, drawn at random; at least one for each seed."
        ),
    ] = 2,
    tolerance: Annotated[
        float,
        Option(min=0, help="Points by which a score may differ, as on another kind of processor."),
    ] = 0.0,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Check a result of the suite: its references, and a replay of a sample of it."""
    stored = load_checked(result)
    named = o.named_policies(policies)
    rows = verify(stored, named, sample, tolerance, o.runner(workers, scheduler))
    print(format_table(rows, keys=3))
    print(*map(paragraph, limits_of(stored, rows)), sep="\n")
    if any(row["verdict"] != "agrees" for row in rows):
        raise Exit(1)
