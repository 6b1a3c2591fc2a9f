"""The training loop: checkpoints, resuming, the curriculum, and the choice of the best weights."""

import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import torch
from torch.utils.tensorboard import SummaryWriter

from hrsp_gym.support.files import PathLike
from hrsp_gym.support.progress import progress_bar
from hrsp_gym.support.seeds import GLOBAL_RNG_LOCK, Purpose, episode_seeds

from .checkpoint import (
    Weights,
    best_weights,
    network_weights,
    read_checkpoint,
    restore,
    save_checkpoint,
)
from .folder import CHECKPOINT, claim, discard_progress
from .registry import ALGORITHMS, check_trainable
from .schedules import GapSchedule, Schedule, StepSchedule
from .selection import stage_gap
from .settings import TrainSettings, curriculum_of
from .threads import one_thread
from .training_range import range_of_run
from .weights import LOGS, save_agent, snapshot

# A run is saved at least this often, and can be saved after each of so many parts of its length.
_SAVE_SECONDS = 60
_SLICES = 1000


def _pauses(settings: TrainSettings) -> list[int]:
    even = {
        -(-settings.steps * (i + 1) // settings.checkpoints) for i in range(settings.checkpoints)
    }
    return sorted(even | {step for step in settings.stage_steps if step < settings.steps})


def _schedule(settings: TrainSettings) -> Schedule:
    """With both rules set, a stage ends on whichever is met first."""
    by_steps = StepSchedule(settings.stage_steps)
    if settings.promotion_gap is None:
        return by_steps
    by_gap = GapSchedule(settings.promotion_gap)
    return lambda *state: max(by_gap(*state), by_steps(*state))


def _selected_steps(record: dict[str, Any]) -> int:
    """Return the steps at the last selection. A checkpoint may have been saved since."""
    return int(record["curve"][-1]["steps"]) if record["curve"] else 0


class _Run:
    """A learner, the record of its run so far, and its best weights."""

    def __init__(
        self,
        settings: TrainSettings,
        folder: Path,
        facts: dict[str, Any],
        record: dict[str, Any],
        tensors: Weights,
    ) -> None:
        self._settings = settings
        self._folder = folder
        self._facts = facts
        self._record = record
        self._began = time.perf_counter() - record["seconds"]
        self._best = best_weights(tensors)
        if self._best:
            # It may have been stopped between a checkpoint and its agent.
            self._save_agent()
        seed = episode_seeds(Purpose.TRAINING, settings.seed, len(record["seeds"]) + 1)[-1]
        record["seeds"].append(seed)
        torch.manual_seed(seed)
        self.learner = ALGORITHMS[settings.algorithm].learner()(settings, seed, record["steps"])
        self.learner.log_to(folder / LOGS)
        self.learner.stage = record["stage"]
        if tensors:
            restore(self.learner, tensors)
        self._curriculum = curriculum_of(settings)
        self._saved_at = time.perf_counter()

    def _save_agent(self) -> None:
        save_agent(self._folder, self._best, self._facts | self._record)

    def save_checkpoint(self) -> None:
        self._saved_at = time.perf_counter()
        self._record["steps"] = self.learner.steps
        self._record["stage"] = self.learner.stage
        self._record["seconds"] = self._saved_at - self._began
        save_checkpoint(self._folder / CHECKPOINT, self.learner, self._best, self._record)

    def train_until(self, steps: int, bar: Any) -> None:
        total = self._settings.steps
        while self.learner.steps < steps:
            self.learner.train_until(min(self.learner.steps + max(total // _SLICES, 1), steps))
            bar.update(min(self.learner.steps, total) - bar.n)
            if time.perf_counter() - self._saved_at >= _SAVE_SECONDS:
                self.save_checkpoint()

    def _gap(self, stage: int) -> float:
        return stage_gap(
            self.learner.policy,
            self._curriculum,
            stage,
            episodes=self._settings.selection_episodes,
            instances=self._settings.selection_instances,
        )

    def select(self, log: Any) -> float:
        """Measure the gap to the ALP, keep the weights if they are the best, and return the gap."""
        settings = self._settings
        learner = self.learner
        stages = range(len(self._curriculum.stages)) if settings.mixed else [-1]
        gap = fmean(map(self._gap, stages))
        point = {"steps": learner.steps, "stage": learner.stage, "gap_percent": gap}
        log.add_scalar("selection/gap_to_alp_percent", gap, learner.steps)
        log.add_scalar("curriculum/stage", learner.stage, learner.steps)
        if learner.stage < len(settings.stages) - 1:
            stage_gap_now = partial(self._gap, learner.stage)
            learner.stage = _schedule(settings)(learner.stage, learner.steps, stage_gap_now)
        # A few noisy episodes must not let barely trained weights of an earlier stage win.
        rivals = [other for other in self._record["curve"] if other["stage"] == point["stage"]]
        if all(gap > rival["gap_percent"] for rival in rivals):
            self._best = snapshot(learner.network)
        self._record["curve"].append(point)
        self.save_checkpoint()
        self._save_agent()
        return gap


def train(
    settings: TrainSettings, folder: PathLike, *, resume: bool = False, progress: bool | None = None
) -> Path:
    """Train an agent, with checkpoints, TensorBoard logs and model selection.

    What is needed to resume is saved every minute, and on Ctrl-C.

    Args:
        settings: What to train, such as `TrainSettings.load("demo")`.
        folder: Where the run is kept. It must be empty, unless the run is resumed.
        resume: Continue from the last checkpoint, with fresh episodes; start if there is none.
        progress: Whether a terminal shows a progress bar. By default it does after two seconds.

    Returns:
        The folder. `load_agent` opens it, with the weights that did best on the selection seeds.

    Raises:
        InputError: If the folder holds something else, or a run with other settings.
    """
    out = Path(folder)
    facts = claim(settings, out, resume) | {"trained_range": range_of_run(settings)}
    first_stage = max(len(settings.stages) - 1, 0) if settings.mixed else 0
    record: dict[str, Any] = {"steps": 0, "stage": first_stage, "seconds": 0.0}
    record |= {"seeds": [], "curve": []}
    tensors: Weights = {}
    if (out / CHECKPOINT).exists():
        record, tensors = read_checkpoint(out / CHECKPOINT)
        check_trainable(settings.algorithm, settings.observation, network_weights(tensors))
    if _selected_steps(record) >= settings.steps:
        # It may have been stopped between its last checkpoint and its agent.
        save_agent(out, best_weights(tensors), facts | record)
        return out
    log: Any = SummaryWriter(out / LOGS)
    bar = progress_bar(
        "training", None, progress, total=settings.steps, initial=record["steps"], leave=True
    )
    with one_thread(), log, bar:
        run = _Run(settings, out, facts, record, tensors)
        try:
            for pause in _pauses(settings):
                if _selected_steps(record) < pause:
                    run.train_until(pause, bar)
                    bar.set_postfix_str(f"gap to ALP {run.select(log):+z.1f}%")
        except KeyboardInterrupt:
            run.save_checkpoint()
            raise
    return out


@dataclass(frozen=True)
class TrainingTask:
    """A run for a worker, which may die, so that another is given the task again."""

    settings: TrainSettings
    folder: Path
    is_new: bool

    @classmethod
    def claimed(cls, settings: TrainSettings, folder: Path, resume: bool) -> "TrainingTask":
        claim(settings, folder, resume)
        return cls(settings, folder.resolve(), not (folder / CHECKPOINT).exists())

    def run(self) -> Path:
        """A new run starts over, since resuming a lost attempt would give other weights.

        But a task may also run again after it has finished, if its worker dies later.
        """
        with GLOBAL_RNG_LOCK:
            if self.is_new and not self._has_finished():
                discard_progress(self.folder)
            return train(self.settings, self.folder, resume=True)

    def _has_finished(self) -> bool:
        path = self.folder / CHECKPOINT
        return path.exists() and _selected_steps(read_checkpoint(path)[0]) >= self.settings.steps
