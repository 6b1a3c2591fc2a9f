"""hrsp tune"""

from pathlib import Path
from typing import Annotated

from typer import Option

from hrsp_gym.agents.suite.retuning import TUNERS, retune, shipped_instances
from hrsp_gym.errors import check_options
from hrsp_gym.instances import load_instance

from . import options as o


def run(
    out: Annotated[Path, Option(help="The folder; entries that it holds are kept.")] = Path(
        "runs/tuned"
    ),
    instances: Annotated[str, Option(help="Names or files.  [default: all that ship]")] = "",
    policies: Annotated[str, Option(help="Which to tune.")] = ",".join(TUNERS),
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Regenerate the tuned settings that ship with the package."""
    check_options(o.split(policies), TUNERS, "policy")
    chosen = [load_instance(name) for name in o.split(instances)]
    for policy in o.split(policies):
        retune(policy, chosen or shipped_instances(policy), out, o.runner(workers, scheduler))
    print(out)
