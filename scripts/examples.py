"""hrsp examples"""

import shutil
from pathlib import Path
from typing import Annotated

from typer import Argument

from hrsp_gym import agents, examples
from hrsp_gym.errors import InputError


def run(
    folder: Annotated[Path, Argument(help="A folder that does not exist yet.")] = Path(
        "hrsp-examples"
    ),
) -> None:
    """Copy our examples, such as PPO in one file, to a folder of your own."""
    if folder.exists():
        raise InputError(f"{folder} exists already; choose another name")
    shutil.copytree(
        Path(examples.__file__).parent,
        folder,
        ignore=shutil.ignore_patterns("__*"),
        copy_function=shutil.copyfile,
    )
    shutil.copyfile(Path(agents.__file__).with_name("set_network.py"), folder / "set_network.py")
    print(folder)
