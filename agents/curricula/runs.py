"""One arm and one seed: train, and measure the savings on the reference along the way."""

import copy
import dataclasses
import shutil
import tempfile
import threading
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from torch.utils.tensorboard import SummaryWriter

from hrsp_gym.errors import InputError, doubts_kept_in
from hrsp_gym.evaluation.statistics import paired_saving
from hrsp_gym.instances import Instance
from hrsp_gym.support.arrays import Array
from hrsp_gym.support.files import write_document
from hrsp_gym.support.seeds import Purpose, episode_seeds, seeded_globals

from ..runs.registry import STORED_ALGORITHMS
from ..runs.selection import reference
from ..runs.settings import TrainSettings
from ..runs.threads import one_thread
from ..runs.weights import LOGS
from .design import Design
from .gymnasium_trainee import GymnasiumTrainee
from .samplers import Fixed, Sampler
from .sb3_trainee import SB3Trainee
from .trainee import Played, RecipeTrainee, Trainee

# A trial run has a seed that no run of a study has, and at most so many steps.
_TRIAL_NUMBER = 2**20
_TRIAL_STEPS = 8192
_TRIAL_DAYS = 20


class _Stopwatch:
    """Processor time. A thread of a Dask worker shares its process, and counts only itself."""

    def __init__(self) -> None:
        is_alone = threading.current_thread() is threading.main_thread()
        self._now = time.process_time if is_alone else time.thread_time
        self._began = self._now()

    def __call__(self) -> float:
        return self._now() - self._began

    @contextmanager
    def paused(self) -> Iterator[None]:
        seconds = self()
        yield
        self._began = self._now() - seconds


def plays_out_of_sight(learner: object) -> bool:
    """Whether it is a recipe that steps simulators itself, so that no arm sees its episodes."""
    if not isinstance(learner, TrainSettings):
        return False
    return STORED_ALGORITHMS[learner.algorithm].uses is not None


def _trainee(design: Design, sampler: Sampler, folder: Path, seconds: _Stopwatch) -> Trainee:
    curriculum = design.curriculum(sampler)
    observe = getattr(sampler, "observe", None)
    listener = partial(observe, design.ladder) if observe else None
    if design.interface == "gymnasium":
        return GymnasiumTrainee(design, curriculum, folder, listener, seconds)
    if plays_out_of_sight(design.learner):
        return RecipeTrainee(design, curriculum, folder)
    return SB3Trainee(design, curriculum, folder, listener)


class _Run:
    """`record` has the steps, the seconds, and the costs and savings at each checkpoint so far."""

    def __init__(self, design: Design, arm: Sampler, folder: Path) -> None:
        self._design = design
        self._folder = folder
        self._sampler = copy.deepcopy(arm)
        self._seconds = _Stopwatch()
        self.record: dict[str, Any] = {"steps": [], "seconds": [], "gaps": [], "costs": []}
        with self._seconds.paused():
            self.trainee = _trainee(design, self._sampler, folder, self._seconds)

    def _measure(
        self, instances: Sequence[Instance], purpose: Purpose, baseline: str
    ) -> tuple[list[Played], Array]:
        """Return the learner's episodes on each instance, and what they save on the baseline's."""
        protocol = self._design.protocol
        # The baseline's side is cached between runs, so it would make their times unequal.
        with self._seconds.paused():
            sides = [reference(instance, purpose, protocol, baseline) for instance in instances]
        played = self.trainee.costs([start for start, _ in sides], protocol.days)
        savings = [
            paired_saving(learner.costs, theirs.values).mean
            for learner, (_, theirs) in zip(played, sides, strict=True)
        ]
        return played, np.array(savings)

    def _gaps_to_alp(self, instances: Sequence[Instance]) -> Array:
        return self._measure(instances, Purpose.SELECTION, "alp")[1]

    def _checkpoint(self, log: Any) -> None:
        design = self._design
        seconds = self._seconds()
        with self._seconds.paused():
            played, gaps = self._measure(design.tests, Purpose.EVALUATION, design.reference)
            self.record["steps"].append(self.trainee.steps)
            self.record["seconds"].append(seconds)
            self.record["costs"].append([test.costs.tolist() for test in played])
            self.record["gaps"].append(gaps.tolist())
            self.record["inexact_days"] = sum(test.inexact_days for test in played)
            for size, by_test in enumerate(gaps.reshape(len(design.ladder) + 1, -1), 1):
                log.add_scalar(f"score/size_{size}", by_test.mean(), self.trainee.steps)

    def _train(self, seed: int, log: Any) -> None:
        design = self._design
        self.trainee.start(seed)
        for checkpoint in range(1, design.checkpoints + 1):
            done = checkpoint / design.checkpoints
            self.trainee.train_until(done)
            self._checkpoint(log)
            if self.trainee.log:
                self.trainee.log.flush()
            if done < 1:
                self._sampler.update(design.ladder, done, self._gaps_to_alp)

    def train(self, seed: int) -> None:
        """Do the whole run. One that fails or is stopped leaves its weights and its checkpoints."""
        with self._seconds.paused():
            log: Any = SummaryWriter(self._folder / LOGS)
        try:
            with log:
                self._train(seed, log)
        except BaseException:
            write_document(self._folder / "unfinished.json", "study-run", self.record)
            with suppress(Exception):
                self.trainee.save()
            raise
        self.trainee.save()


@contextmanager
def _running(design: Design, number: int) -> Iterator[tuple[int, list[str]]]:
    """Yield the seed of the run with this number, and the list that collects its doubts."""
    seed = episode_seeds(Purpose.TRAINING, number, 1)[0]
    doubts: list[str] = []
    allowed = doubts_kept_in(doubts if design.allow_doubts else None)
    with seeded_globals(seed % 2**32), one_thread(), allowed:
        yield seed, doubts


def trial(design: Design) -> list[float]:
    """Train the learner briefly on the first rung, and return numbers that tell it from another.

    This also shows at once whether it can be made, trained, scored and saved.
    """
    steps = _TRIAL_STEPS
    if not design.seconds:
        steps = min(max(design.steps // design.checkpoints, 1), steps)
    short = dataclasses.replace(design, steps=steps, seconds=None)
    start = reference(design.tests[0], Purpose.EVALUATION, design.protocol, design.reference)[0]
    with (
        tempfile.TemporaryDirectory(prefix="hrsp-study-") as scratch,
        _running(design, _TRIAL_NUMBER) as (seed, _),
    ):
        trainee = _Run(short, Fixed(0), Path(scratch)).trainee
        trainee.start(seed)
        trainee.train_until(1)
        (played,) = trainee.costs([start], _TRIAL_DAYS)
        try:
            trainee.save()
        except Exception as error:
            raise InputError(
                f"the learner's weights cannot be kept ({error!r}); give it a method save(path)"
            ) from error
    training_cost = trainee.log.total_cost if trainee.log else 0.0
    return [trainee.steps, training_cost, trainee.weight_total(), *played.costs.tolist()]


class Outcome(NamedTuple):
    """What a run sends back: its record, or else the error that ended it."""

    record: dict[str, Any] | None
    files: dict[str, bytes]
    error: str = ""
    traceback: str = ""
    is_input_error: bool = False


def run(design: Design, arm: Sampler, number: int, folder: Path, is_remote: bool) -> Outcome:
    """A remote worker may not reach `folder`, so it sends the run's files back."""
    if is_remote:
        with tempfile.TemporaryDirectory(prefix="hrsp-study-") as scratch:
            local_folder = Path(scratch, folder.name)
            outcome = run(design, arm, number, local_folder, is_remote=False)
            paths = (path for path in local_folder.rglob("*") if path.is_file())
            files = {path.relative_to(local_folder).as_posix(): path.read_bytes() for path in paths}
        return outcome._replace(files=files)
    # What is there comes from an attempt that did not finish.
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    try:
        with _running(design, number) as (seed, doubts):
            attempt = _Run(design, arm, folder)
            attempt.train(seed)
        return Outcome(attempt.record | {"doubts": doubts}, {})
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        return Outcome(None, {}, cause, traceback.format_exc(), isinstance(error, InputError))
