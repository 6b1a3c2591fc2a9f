"""The folder of a study: its design, its finished runs, and its results."""

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from hrsp_gym.errors import InputError, doubt
from hrsp_gym.support.files import atomic, read_document, write_document, write_text
from hrsp_gym.support.tables import format_csv
from hrsp_gym.support.validation import plain

from ..runs.settings import TrainSettings, stored_settings
from .design import Design
from .runs import Outcome
from .samplers import Sampler, description, without_addresses

_DESIGN = "design.json"
# What a design of format version 1 leaves unsaid.
_FIRST_DESIGN = {"interface": "sb3", "reference": "alp", "seconds": None}
# File systems allow 255 characters, and a seed and a suffix follow.
_LONGEST_NAME = 240


def _facts(design: Design) -> dict[str, Any]:
    """Return what must be the same in all runs, as far as it can be written down."""
    learner: Any = design.learner
    if isinstance(learner, TrainSettings):
        learner = plain(learner)
    else:
        learner = getattr(learner, "__qualname__", type(learner).__name__)
    return {
        "learner": learner,
        "env": without_addresses(repr(sorted(design.env.items()))),
        "tests": [instance.digest for instance in design.tests],
        "steps": design.steps,
        "checkpoints": design.checkpoints,
        "protocol": plain(design.protocol),
        **{name: getattr(design, name) for name in _FIRST_DESIGN},
    }


class StudyFolder:
    """A folder that is new, or that holds runs of this design. Nothing is written before `claim`.

    Raises:
        InputError: If it holds something else.
    """

    def __init__(
        self, path: Path, design: Design, samplers: Mapping[str, Sampler], resume: bool
    ) -> None:
        self.path = path
        self._facts = _facts(design)
        self._stored: dict[str, Any] = {}
        is_study = resume and (path / _DESIGN).exists()
        if not is_study and path.exists() and (not path.is_dir() or any(path.iterdir())):
            raise InputError(
                f"{path} is not empty; choose another folder, or resume the study in it"
            )
        # A design without a finished run binds nothing.
        if is_study and self._records():
            self._stored = self._checked_design()
        self._arms = self._checked_arms(samplers)
        self.doubts: list[str] = list(self._stored.get("doubts", ()))

    def _records(self) -> list[Path]:
        return sorted((self.path / "runs").glob("[!.]*.json"))

    def _checked_design(self) -> dict[str, Any]:
        with read_document(self.path / _DESIGN, "study-design") as body:
            stored = _FIRST_DESIGN | body
            if isinstance(stored["learner"], dict):
                # Settings that came with a later release have their defaults.
                stored["learner"] = plain(stored_settings(stored["learner"]))
            if changed := [name for name, fact in self._facts.items() if stored[name] != fact]:
                raise InputError(f"this study was started with other {', '.join(changed)}")
        return stored

    def _checked_arms(self, samplers: Mapping[str, Sampler]) -> dict[str, str | None]:
        """Return the description of each arm, stored or new. Before version 3 they had none."""
        unnamed = (unquote(path.stem.rpartition("-")[0]) for path in self._records())
        arms = dict(self._stored.get("arms") or dict.fromkeys(unnamed))
        for name, sampler in samplers.items():
            described = description(sampler)
            if arms.get(name) not in (None, described) and self.finished_seeds(name):
                raise InputError(
                    f"the arm {name!r} was run as {arms[name]}, and is now {described}; give the "
                    "new one another name"
                )
            arms[name] = described
        return arms

    @property
    def arms(self) -> list[str]:
        return list(self._arms)

    @property
    def has_runs_before_version_3(self) -> bool:
        return bool(self._stored) and "trial" not in self._stored

    def claim(self, trial: list[float]) -> None:
        """Record the design, once its trial run shows the learner to be that of the stored runs."""
        if self.has_runs_before_version_3:
            raise InputError(
                f"the runs in {self.path} were trained from empty calendars, and no new run would "
                "compare with them. Finish that study with hrsp-gym 1.4.0, or start a new one."
            )
        stored = self._stored.get("trial", trial)
        if len(stored) != len(trial) or not np.allclose(stored, trial, rtol=1e-6, equal_nan=True):
            doubt(
                "a short run of this learner differs from that of the learner of the stored runs",
                "It has changed, it does not follow from its seed, or this is another processor.",
            )
        body = self._facts | {"arms": self._arms, "trial": stored, "doubts": self.doubts}
        write_document(self.path / _DESIGN, "study-design", body, overwrite=True)

    def run_folder(self, arm: str, seed: int) -> Path:
        name = quote(arm, safe="")
        if len(name) > _LONGEST_NAME:
            name = f"{name[:100]}-{hashlib.sha256(name.encode()).hexdigest()[:12]}"
        return self.path.absolute() / "runs" / f"{name}-{seed}"

    def finished_seeds(self, arm: str) -> int:
        """Return how many of an arm's seeds are finished, up to the first that is not."""
        count = 0
        while is_finished(self.run_folder(arm, count)):
            count += 1
        return count


def _record_path(run_folder: Path) -> Path:
    return run_folder.with_name(run_folder.name + ".json")


def is_finished(run_folder: Path) -> bool:
    return _record_path(run_folder).exists()


def keep(run_folder: Path, outcome: Outcome) -> None:
    """The record comes last, since it marks the run as finished."""
    for name, data in outcome.files.items():
        with atomic(run_folder / name, overwrite=True) as scratch:
            scratch.write_bytes(data)
    if outcome.record:
        write_document(_record_path(run_folder), "study-run", outcome.record)
    else:
        write_text(run_folder / "error.txt", outcome.traceback, overwrite=True)


def stored_run(folder: Path) -> dict[str, Any]:
    with read_document(_record_path(folder), "study-run") as body:
        later = {name: body[name] for name in ("costs", "inexact_days", "doubts") if name in body}
        return {name: body[name] for name in ("steps", "seconds", "gaps")} | later


def write_curves(
    folder: Path, sizes: Sequence[str], runs: Mapping[str, Sequence[dict[str, Any]]]
) -> None:
    rows = [
        {"arm": arm, "seed": seed, "step": step, "seconds": seconds, "size": size, "score": score}
        for arm, records in runs.items()
        for seed, run in enumerate(records)
        for step, seconds, gaps in zip(run["steps"], run["seconds"], run["gaps"], strict=True)
        for size, score in zip(
            sizes, np.reshape(gaps, (len(sizes), -1)).mean(axis=1).tolist(), strict=True
        )
    ]
    write_text(folder / "curves.csv", format_csv(rows), overwrite=True)
