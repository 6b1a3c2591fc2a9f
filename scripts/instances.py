"""hrsp instances"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hrsp_gym.errors import InputError
from hrsp_gym.features.workload import demand_hours
from hrsp_gym.instances import instance_names, load_instance, save_instance
from hrsp_gym.instances.io import to_toml
from hrsp_gym.support.tables import format_table

from . import options as o


def run(
    instance: Annotated[str | None, Argument(help="A name or a file to check and print.")] = None,
    out: Annotated[Path | None, Option(help="Write it to this TOML file.")] = None,
    overwrite: o.Overwrite = False,
) -> None:
    """List the named instances, or print one as self-contained TOML."""
    if instance and out:
        save_instance(load_instance(instance), out, overwrite=overwrite)
    elif instance:
        print(to_toml(load_instance(instance)), end="")
    elif out:
        raise InputError("--out needs an instance to write")
    else:
        rows = [
            {
                "name": name,
                "regions": found.area.regions,
                "types": len(found.services),
                "nurses": len(found.nurses) or 1,
                "daily hours": float(demand_hours(found).sum()),
            }
            for name in instance_names()
            for found in [load_instance(name)]
        ]
        print(format_table(rows))
