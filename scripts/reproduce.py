"""hrsp reproduce"""

from pathlib import Path
from typing import Annotated

from typer import Option

from hrsp_gym.evaluation import Protocol

from . import options as o


def run(
    out: Annotated[Path, Option(help="The folder; rows that it holds are kept.")] = Path(
        "runs/paper"
    ),
    table: Annotated[
        str,
        Option(help="Of one-type, two-types, two-types-special, many-types, variants and figures."),
    ] = "",
    row: Annotated[str, Option(help="Only these rows, such as demand-8,k2-07.")] = "",
    seed: o.Seed = 0,
    episodes: o.Episodes = 25,
    days: o.Days = 365,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Reproduce the paper's tables and figures. Run it again to resume."""
    from hrsp_gym.baselines.paper.reproduce import reproduce

    protocol = Protocol(episodes=episodes, days=days, seed=seed)
    print(reproduce(out, o.split(table), o.split(row), protocol, o.runner(workers, scheduler)))
    print(f"Tables and figures are in {out}")
