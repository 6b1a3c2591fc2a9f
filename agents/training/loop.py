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
from hrsp_gym.support.seeds import RANDOM_TURN, Purpose, episode_seeds

from ..curricula.schedules import GapSchedule, Schedule, StepSchedule
from ..curricula.scoring import stage_gap
from ..registry import ALGORITHMS
from ..settings import TrainSettings, curriculum_of
from ..storage.training_range import range_of_run
from ..storage.weights import LOGS, save_agent, snapshot
from ..threads import one_thread
from .checkpoint import best_weights, read_checkpoint, restore, save_checkpoint
from .run_folder import CHECKPOINT, claim, discard_progress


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


def train(
    settings: TrainSettings, folder: PathLike, *, resume: bool = False, progress: bool | None = None
) -> Path:
    """Train an agent, with checkpoints, TensorBoard logs and model selection.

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
    out, schedule = Path(folder), _schedule(settings)
    run, checkpoint = claim(settings, out, resume), out / CHECKPOINT
    run["trained_range"] = range_of_run(settings)
    record: dict[str, Any] = {"steps": 0, "stage": 0, "seconds": 0.0, "seeds": [], "curve": []}
    record["stage"] = max(len(settings.stages) - 1, 0) if settings.mixed else 0
    judged = range(record["stage"] + 1) if settings.mixed else [-1]
    record, tensors = read_checkpoint(checkpoint) if checkpoint.exists() else (record, {})
    if record["steps"] >= settings.steps:
        # It may have been stopped between its last checkpoint and its agent.
        save_agent(out, best_weights(tensors), run | record)
        return out
    seed = episode_seeds(Purpose.TRAINING, settings.seed, len(record["seeds"]) + 1)[-1]
    record["seeds"].append(seed)
    began, curriculum = time.perf_counter() - record["seconds"], curriculum_of(settings)
    log: Any = SummaryWriter(out / LOGS)
    bar = progress_bar(
        "training", None, progress, total=settings.steps, initial=record["steps"], leave=True
    )
    with one_thread(), log, bar:
        torch.manual_seed(seed)
        learner = ALGORITHMS[settings.algorithm].learner()(settings, seed, record["steps"])
        learner.log_to(out / LOGS)
        gap_at = partial(
            stage_gap,
            learner.policy,
            curriculum,
            episodes=settings.selection_episodes,
            instances=settings.selection_instances,
        )
        best, learner.stage = best_weights(tensors), record["stage"]
        if tensors:
            restore(learner, tensors)
            save_agent(out, best, run | record | {"seeds": record["seeds"][:-1]})
        for pause in _pauses(settings):
            if learner.steps >= pause:
                continue
            learner.train_until(pause)
            gap = fmean(map(gap_at, judged))
            if all(gap > point["gap_percent"] for point in record["curve"]):
                best = snapshot(learner.network)
            record["curve"].append(
                {"steps": learner.steps, "stage": learner.stage, "gap_percent": gap}
            )
            log.add_scalar("selection/gap_to_alp_percent", gap, learner.steps)
            log.add_scalar("curriculum/stage", learner.stage, learner.steps)
            if learner.stage < len(settings.stages) - 1:
                own_gap = partial(gap_at, learner.stage)
                learner.stage = schedule(learner.stage, learner.steps, own_gap)
            record |= {
                "steps": learner.steps,
                "stage": learner.stage,
                "seconds": time.perf_counter() - began,
            }
            save_checkpoint(checkpoint, learner, best, record)
            save_agent(out, best, run | record)
            bar.set_postfix_str(f"gap to ALP {gap:+z.1f}%", refresh=False)
            bar.update(min(learner.steps, settings.steps) - bar.n)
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
        with RANDOM_TURN:
            if self.is_new and not self._has_finished():
                discard_progress(self.folder)
            return train(self.settings, self.folder, resume=True)

    def _has_finished(self) -> bool:
        path = self.folder / CHECKPOINT
        return path.exists() and read_checkpoint(path)[0]["steps"] >= self.settings.steps
