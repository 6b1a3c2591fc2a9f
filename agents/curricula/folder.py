"""The folder of a study: its design, its finished runs, and its results."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from hrsp_gym.errors import InputError
from hrsp_gym.support.files import atomic, read_document, write_document, write_text
from hrsp_gym.support.tables import format_csv
from hrsp_gym.support.validation import plain

from ..settings import TrainSettings, stored_settings
from .design import Design
from .runs import Outcome

# What a design of format version 1 leaves unsaid.
_FIRST_DESIGN = {"interface": "sb3", "reference": "alp", "seconds": None}
# `study.csv` has the rows of `curves.csv` under the headings of release 1.3.
_FIRST_HEADINGS = {"step": "steps", "score": "saving_percent"}


def claim(folder: Path, design: Design, resume: bool) -> None:
    """Record the design in a new folder, or check that it is the one that is to be resumed."""
    learner = design.learner
    body = {
        "learner": plain(learner)
        if isinstance(learner, TrainSettings)
        else getattr(learner, "__qualname__", type(learner).__name__),
        "env": repr(sorted(design.env.items())),
        "tests": [instance.digest for instance in design.tests],
        "steps": design.steps,
        "checkpoints": design.checkpoints,
        "protocol": plain(design.protocol),
    } | {name: getattr(design, name) for name in _FIRST_DESIGN}
    if resume and (folder / "design.json").exists():
        with read_document(folder / "design.json", "study-design") as stored:
            earlier = _FIRST_DESIGN | stored
            if isinstance(stored["learner"], dict):
                # Settings that came with a later release have their defaults.
                earlier["learner"] = plain(stored_settings(stored["learner"]))
            if changed := [name for name in body if earlier[name] != body[name]]:
                raise InputError(f"this study was started with other {', '.join(changed)}")
    elif folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is not empty; choose another folder, or resume the study in it")
    else:
        write_document(folder / "design.json", "study-design", body)


def run_folder(folder: Path, arm: str, seed: int) -> Path:
    return folder.absolute() / "runs" / f"{quote(arm, safe='')}-{seed}"


def _record_path(own: Path) -> Path:
    return own.with_name(own.name + ".json")


def is_finished(own: Path) -> bool:
    return _record_path(own).exists()


def keep(own: Path, outcome: Outcome) -> None:
    """The record comes last, since it marks the run as finished."""
    for name, data in outcome.files.items():
        with atomic(own / name, overwrite=True) as scratch:
            scratch.write_bytes(data)
    if outcome.record:
        write_document(_record_path(own), "study-run", outcome.record)
    else:
        write_text(own / "error.txt", outcome.traceback, overwrite=True)


def stored_run(own: Path) -> dict[str, Any]:
    with read_document(_record_path(own), "study-run") as body:
        costs = {"costs": body["costs"]} if "costs" in body else {}
        return {name: body[name] for name in ("steps", "seconds", "gaps")} | costs


def write_curves(
    folder: Path, sizes: Sequence[str], runs: Mapping[tuple[str, int], dict[str, Any]]
) -> None:
    rows = [
        {"arm": arm, "seed": seed, "step": step, "seconds": seconds, "size": size, "score": score}
        for (arm, seed), run in runs.items()
        for step, seconds, gaps in zip(run["steps"], run["seconds"], run["gaps"], strict=True)
        for size, score in zip(
            sizes, np.reshape(gaps, (len(sizes), -1)).mean(axis=1).tolist(), strict=True
        )
    ]
    write_text(folder / "curves.csv", format_csv(rows), overwrite=True)
    renamed = [{_FIRST_HEADINGS.get(name, name): row[name] for name in row} for row in rows]
    write_text(folder / "study.csv", format_csv(renamed), overwrite=True)
