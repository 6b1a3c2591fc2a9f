"""What a training run does."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from hrsp_gym.baselines.registry import BASELINES
from hrsp_gym.envs.groups import check_groups
from hrsp_gym.errors import InputError, check_choice, unknown
from hrsp_gym.instances import InstanceGenerator, TeamGenerator, load_instance
from hrsp_gym.instances.problems import kind_with, problem_of
from hrsp_gym.observations.learner_views import HAND_MADE
from hrsp_gym.support.files import FORMAT_VERSION, PathLike, check_version, read_document
from hrsp_gym.support.text import read_toml
from hrsp_gym.support.validation import Count, NonNegative, Number, Positive, Seed, validated
from hrsp_gym.wrappers import Curriculum

from .registry import ALGORITHMS, STORED_ALGORITHMS, Algorithm, Uses

RECIPES = Path(__file__).parents[1] / "recipes"
RECIPE_NAMES = ("model-free", "model-free-base", "generalist-v2", "team", "ppo-cells", "demo")
RUN = "run.json"
_Share = Annotated[NonNegative, Field(le=1)]


def _generator(stage: Any) -> InstanceGenerator | TeamGenerator:
    if isinstance(stage, InstanceGenerator | TeamGenerator):
        return stage
    if not isinstance(stage, dict):
        raise ValueError(
            "must be an InstanceGenerator, a TeamGenerator, or a table of their fields"
        )
    return TeamGenerator(**stage) if "nurses" in stage else InstanceGenerator(**stage)


_Stage = Annotated[InstanceGenerator | TeamGenerator, PlainValidator(_generator)]


@validated
class TrainSettings:
    """What a training run does. A setting that is None keeps the algorithm's own default.

    Args:
        algorithm: One of the value learners, which are "model-free", "value-v2" and "team". Or one
            of stable-baselines3's, which are "maskable-ppo", "ppo", "a2c" and "dqn".
        instance: The name or the path of the instance to train on. It is not used if there are
            `stages`.
        steps: The length of the run, counted over all environments. For a value learner, a step is
            one day of one nurse.
        seed: The seed of the first weights and of the episodes.
        envs: The number of environments that run side by side. For "model-free" it is roughly the
            number of nurses in all of them.
        rollout_steps: The steps that each environment takes between two updates.
        batch_size: The number of samples in one gradient step. A2C and "model-free" have none.
        epochs: The number of passes over a rollout. For DQN, "value-v2" and "model-free" it is the
            number of gradient steps after a rollout. A2C has none.
        learning_rate: The learning rate at the start.
        final_learning_rate: If set, the rate falls linearly to it.
        trace_decay: λ, of GAE or TD(λ). DQN has none.
        entropy: The weight of the entropy bonus, for PPO and A2C.
        discount: The discount that the learner uses. By default it is the instance's, which scoring
            always uses.
        observation: What a model of stable-baselines3 sees, as in `HRSPVecEnv`. With "cells" it
            trains an `AgencyPolicy`. This setting and the next five are not for the value learners.
        sequential: Whether a step decides one referral, and not a whole day.
        shaping: Whether the rewards are shaped, as `WorkloadShaping` does.
        reward_scale: A positive number that every reward is multiplied by.
        imitate: The name of a baseline that the model first learns to imitate.
        imitation_steps: How many of its decisions to learn.
        beam_width: The number of partial plans that a value learner's beam search keeps when it
            acts. "team" has none.
        warm_up_days: The days that a value learner plays under Myopic before most episodes.
            "model-free" has no warm-up.
        stages: A curriculum of `InstanceGenerator`s, or of `TeamGenerator`s, which in a file are
            the tables that have `nurses`. Selection uses the last. Only "model-free" can mix lone
            nurses, teams and windows.
        stage_steps: The steps at which the later stages begin.
        promotion_gap: The gap to the ALP, in percent, that ends a stage. With `stage_steps`,
            whichever comes first does.
        revisit: The share of episodes that goes to earlier stages.
        checkpoints: The number of checkpoints. At each, the gap to the ALP is measured.
        selection_episodes: The number of episodes in which that gap is measured.
        mixed: Train on all `stages` at once with equal chances, and select on all.
        start_from: A shipped agent or the folder of a run, whose weights a value learner begins
            with.
        group_size: For PPO and A2C, the number of environments that meet the same patients. Above 1
            they use `SharedBaselineBuffer`.
        selection_instances: How many instances of a stage the gap to the ALP is measured on.

    Raises:
        InputError: If a field is missing, unknown or out of range, or if it is set and the
            algorithm has no use for it.
    """

    algorithm: str = "maskable-ppo"
    instance: str = "base"
    steps: Count = 1_000_000
    seed: Annotated[Seed, Field(lt=2**32)] = 0

    # Stock algorithms keep stable-baselines3's own values for whatever is left unset.
    envs: Annotated[Count, Field(le=4096)] = 256
    rollout_steps: Annotated[Count, Field(ge=2, le=100_000)] | None = None
    batch_size: Annotated[Count, Field(ge=2)] | None = None
    epochs: Count | None = None
    learning_rate: Positive | None = None
    final_learning_rate: NonNegative | None = None
    trace_decay: _Share | None = None
    entropy: NonNegative | None = None
    discount: Annotated[Positive, Field(lt=1)] | None = None

    # For the stable-baselines3 algorithms.
    observation: Literal["plain", "flat", "features", "compact", "cells"] = "features"
    sequential: bool = True
    shaping: bool = True
    reward_scale: Positive = 0.1
    imitate: str | None = None
    imitation_steps: Count = 100_000

    # For the value learners.
    beam_width: Annotated[Count, Field(le=1024)] = 16
    warm_up_days: Annotated[Seed, Field(le=1000)] = 0

    # With stages, `instance` is not used.
    stages: tuple[_Stage, ...] = ()
    stage_steps: tuple[Count, ...] = ()
    promotion_gap: Number | None = None
    revisit: Annotated[NonNegative, Field(lt=1)] = 0.25

    checkpoints: Count = 10
    selection_episodes: Annotated[Count, Field(ge=2)] = 50

    mixed: bool = False
    start_from: str | None = None
    group_size: Count = 1
    selection_instances: Count = 4

    def __post_init__(self) -> None:
        row = _row_of(self.algorithm)
        for option, default in _not_taken(self.algorithm).items():
            if getattr(self, option) != default:
                takers = (name for name, other in ALGORITHMS.items() if option in other.options)
                raise ValueError(
                    f"{option} works with {', '.join(takers)}, and {self.algorithm} would ignore it"
                )
        check_groups(self.envs, self.group_size)
        if self.imitate is not None:
            check_choice("policy to imitate", self.imitate, set(BASELINES) - {"myopic-paper"})
        if row.needs_sequential and not self.sequential:
            raise ValueError(f"{self.algorithm} needs sequential = true")
        if self.observation == "cells" and self.sequential:
            raise ValueError('observation = "cells" needs sequential = false')
        fits = self.observation == "cells" or (
            self.observation in ("features", "compact") and self.sequential
        )
        if self.stages and row.uses is None and not fits:
            raise ValueError(
                'stages need observation = "features" and sequential = true, or "cells"'
            )
        if self.envs < row.least_envs:
            raise ValueError(f"{self.algorithm} compares agencies, so envs must be 2 or more")
        if len(set(map(problem_of_stage, self.stages))) > 1 and not row.mixes_agencies:
            raise ValueError("either all stages have nurses, or none; and likewise windows")
        if self.mixed and (self.stage_steps or self.promotion_gap is not None):
            raise ValueError("mixed stages have no stage_steps and no promotion_gap")
        needed = 0 if self.mixed else max(len(self.stages) - 1, 0)
        if len(self.stage_steps) != needed and (self.stage_steps or self.promotion_gap is None):
            raise ValueError(f"give promotion_gap, or stage_steps with {needed} entries")

    @classmethod
    def load(cls, source: PathLike, **changes: Any) -> "TrainSettings":
        """Read settings.

        Args:
            source: A TOML file, the name of a shipped recipe, or the folder of a run.
            **changes: Fields to replace. Changing `steps` scales `stage_steps` with it.

        Raises:
            InputError: If the file or a field is wrong.
        """
        stored = _read(source)
        if stored.stages and "instance" in changes:
            raise InputError(f"{source} trains on the instances of its stages, and on no other")
        changed = dataclasses.replace(stored, **changes)
        if "stage_steps" in changes:
            return changed
        scaled = (max(step * changed.steps // stored.steps, 1) for step in stored.stage_steps)
        return dataclasses.replace(changed, stage_steps=tuple(scaled))


def _read(source: PathLike) -> TrainSettings:
    path = Path(source)
    if str(source) not in RECIPE_NAMES and (path / RUN).is_file():
        with read_document(path / RUN, "run") as run:
            return stored_settings(run["settings"])
    if not path.is_file() and not path.suffix:
        check_choice("recipe", str(source), RECIPE_NAMES)
        path = RECIPES / f"{source}.toml"
    fields = read_toml(path)
    check_version(fields.pop("format_version", FORMAT_VERSION), path)
    try:
        return TrainSettings(**fields)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _row_of(algorithm: str) -> Algorithm:
    if algorithm not in STORED_ALGORITHMS:
        raise unknown("algorithm", algorithm, ALGORITHMS)
    return STORED_ALGORITHMS[algorithm]


def _not_taken(algorithm: str) -> dict[str, Any]:
    """Return the settings that only other algorithms take, with their defaults."""
    special = {option for row in ALGORITHMS.values() for option in row.options}
    others = special - set(_row_of(algorithm).options)
    return {f.name: f.default for f in dataclasses.fields(TrainSettings) if f.name in others}


def stored_settings(fields: dict[str, Any]) -> TrainSettings:
    """Return the settings in a run's files, which may hold some that its algorithm ignored."""
    algorithm = fields.get("algorithm", TrainSettings.algorithm)
    # This chose between two forms of a retired network, which its weights also tell.
    known = {name: value for name, value in fields.items() if name != "extended"}
    return TrainSettings(**known | _not_taken(algorithm))


def problem_of_stage(stage: InstanceGenerator | TeamGenerator) -> str:
    return kind_with(isinstance(stage, TeamGenerator), stage.windows)


def problem_of_run(settings: TrainSettings) -> str:
    """The kind of problem that it trains on."""
    if settings.stages:
        return problem_of_stage(settings.stages[0])
    return problem_of(load_instance(settings.instance))


def uses_of(settings: TrainSettings) -> Uses:
    """Return what a run is given, which is the first half of its division in the suite."""
    if settings.imitate:
        return "model"
    by_hand = settings.shaping or settings.observation in HAND_MADE
    return _row_of(settings.algorithm).uses or ("features" if by_hand else "observation")


def curriculum_of(settings: TrainSettings) -> Curriculum:
    stages = settings.stages or [load_instance(settings.instance)]
    return Curriculum(stages, 1 - 1 / len(stages) if settings.mixed else settings.revisit)


def learning_rate_at(settings: TrainSettings, step: int, default: float) -> float:
    """Return the learning rate at a step. It falls linearly if a final one is set."""
    first = settings.learning_rate or default
    last = first if settings.final_learning_rate is None else settings.final_learning_rate
    return first + (last - first) * min(step / settings.steps, 1)
