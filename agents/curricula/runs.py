"""One arm and one seed: train, and measure the savings on the reference along the way."""

import copy
import shutil
import tempfile
import threading
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from torch.utils.tensorboard import SummaryWriter

from hrsp_gym.errors import InputError, warn_user
from hrsp_gym.evaluation.statistics import paired_saving
from hrsp_gym.instances import Instance
from hrsp_gym.support.arrays import Array
from hrsp_gym.support.seeds import Purpose, episode_seeds, seeded_globals

from ..registry import ALGORITHMS
from ..settings import TrainSettings
from ..storage.weights import LOGS
from ..threads import one_thread
from .design import Design
from .gymnasium_trainee import GymnasiumTrainee
from .samplers import Sampler
from .sb3_trainee import SB3Trainee
from .scoring import reference
from .trainee import RecipeTrainee, Trainee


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
    return isinstance(learner, TrainSettings) and ALGORITHMS[learner.algorithm].uses is not None


def _trainee(design: Design, sampler: Sampler, folder: Path, seconds: _Stopwatch) -> Trainee:
    curriculum, observe = design.curriculum(sampler), getattr(sampler, "observe", None)
    listener = partial(observe, design.ladder) if observe else None
    if design.interface == "gymnasium":
        return GymnasiumTrainee(design, curriculum, folder, listener, seconds)
    if plays_out_of_sight(design.learner):
        return RecipeTrainee(design, curriculum, folder)
    return SB3Trainee(design, curriculum, folder, listener)


def _train(design: Design, arm: Sampler, number: int, folder: Path) -> dict[str, Any]:
    """Return the steps, the seconds, and the costs and savings on the tests at each checkpoint."""
    seed, sampler = episode_seeds(Purpose.TRAINING, number, 1)[0], copy.deepcopy(arm)
    record: dict[str, list[Any]] = {"steps": [], "seconds": [], "gaps": [], "costs": []}
    protocol, seconds = design.protocol, _Stopwatch()

    def measure(
        instances: Sequence[Instance], purpose: Purpose, name: str
    ) -> tuple[list[Array], Array]:
        # The reference's side is cached between runs, so it would make their times unequal.
        with seconds.paused():
            sides = [reference(instance, purpose, protocol, name) for instance in instances]
        costs = trainee.costs([start for start, _ in sides], protocol.days)
        pairs = zip(costs, sides, strict=True)
        return costs, np.array([paired_saving(own, theirs).mean for own, (_, theirs) in pairs])

    with seconds.paused():
        trainee = _trainee(design, sampler, folder, seconds)
        log: Any = SummaryWriter(folder / LOGS)
    with log:
        trainee.start(seed)
        for checkpoint in range(1, design.checkpoints + 1):
            trainee.train_until(done := checkpoint / design.checkpoints)
            record["steps"].append(trainee.steps)
            record["seconds"].append(seconds())
            with seconds.paused():
                costs, gaps = measure(design.tests, Purpose.EVALUATION, design.reference)
                record["costs"].append([own.tolist() for own in costs])
                record["gaps"].append(gaps.tolist())
                for size, own in enumerate(gaps.reshape(len(design.ladder) + 1, -1), 1):
                    log.add_scalar(f"score/size_{size}", own.mean(), trainee.steps)
            if trainee.log:
                trainee.log.flush()
            if done < 1:
                sampler.update(
                    design.ladder, done, lambda some: measure(some, Purpose.SELECTION, "alp")[1]
                )
    try:
        trainee.save()
    except Exception as error:
        warn_user(f"the weights of the run {folder.name} could not be kept: {error!r}")
    return record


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
            own = Path(scratch, folder.name)
            outcome = run(design, arm, number, own, is_remote=False)
            paths = (path for path in own.rglob("*") if path.is_file())
            files = {path.relative_to(own).as_posix(): path.read_bytes() for path in paths}
        return outcome._replace(files=files)
    # What is there comes from an attempt that did not finish.
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    try:
        with seeded_globals(episode_seeds(Purpose.TRAINING, number, 1)[0] % 2**32), one_thread():
            return Outcome(_train(design, arm, number, folder), {})
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        return Outcome(None, {}, cause, traceback.format_exc(), isinstance(error, InputError))
