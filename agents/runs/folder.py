"""The folder of a training run, which belongs to one set of settings."""

import shutil
from pathlib import Path
from typing import Any

from hrsp_gym.errors import InputError
from hrsp_gym.instances import load_instance
from hrsp_gym.instances.instance import has_digest
from hrsp_gym.instances.problems import in_words
from hrsp_gym.support.files import read_document, write_document
from hrsp_gym.support.validation import plain

from .registry import ALGORITHMS, check_trainable
from .settings import RUN, TrainSettings, problem_of_run, stored_settings
from .versions import versions
from .weights import AGENT, LOGS

CHECKPOINT = "checkpoint.safetensors"


def claim(settings: TrainSettings, folder: Path, resume: bool) -> dict[str, Any]:
    """Record the run in a new folder, or check that it is the run that is to be resumed."""
    check_trainable(settings.algorithm, settings.observation)
    instance = load_instance(settings.instance)
    problem = problem_of_run(settings)
    if problem not in (problems := ALGORITHMS[settings.algorithm].trains_on):
        raise InputError(f"the algorithm {settings.algorithm!r} is for {in_words(problems)}")
    run = {
        "settings": plain(settings),
        "instance_digest": instance.digest,
        "versions": versions("sb3-contrib"),
    } | ({"windows": True} if problem in ("windows", "team-windows") else {})
    path = folder / RUN
    if resume and path.exists():
        with read_document(path, "run") as earlier:
            stored = stored_settings(earlier["settings"])
            changed = [
                name for name, value in vars(settings).items() if getattr(stored, name) != value
            ]
            if changed or not has_digest(instance, earlier["instance_digest"]):
                raise InputError(
                    f"this run was started with another {', '.join(changed) or 'instance'}"
                )
        if (folder / AGENT).exists() and not (folder / CHECKPOINT).exists():
            raise InputError(f"{folder} has an agent, but no {CHECKPOINT} to resume from")
        return run
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is not empty; choose another folder, or resume the run in it")
    write_document(path, "run", run)
    return run


def discard_progress(folder: Path) -> None:
    """The agent goes first, since `claim` refuses one that has lost its checkpoint."""
    for name in (AGENT, CHECKPOINT):
        (folder / name).unlink(missing_ok=True)
    shutil.rmtree(folder / LOGS, ignore_errors=True)
