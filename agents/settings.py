"""What a training run does. docs/training.md explains each field."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from ..baselines import POLICY_NAMES
from ..data.text import read_toml
from ..errors import InputError, check_choice
from ..files import FORMAT_VERSION, PathLike, check_version
from ..instances import InstanceGenerator, load_instance
from ..validation import Count, NonNegative, Number, Positive, Seed, validated
from ..wrappers import Curriculum

RECIPES = Path(__file__).parent / "recipes"
_Share = Annotated[NonNegative, Field(le=1)]


@validated
class TrainSettings:
    algorithm: Literal["maskable-ppo", "ppo", "a2c", "dqn", "value"] = "maskable-ppo"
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
    observation: Literal["plain", "flat", "features"] = "features"
    sequential: bool = True
    shaping: bool = True
    reward_scale: Positive = 0.1
    imitate: str | None = None
    imitation_steps: Count = 100_000

    # For the value algorithm.
    beam_width: Annotated[Count, Field(le=1024)] = 16
    warm_up_days: Annotated[Seed, Field(le=1000)] = 0

    # With stages, `instance` is not used.
    stages: tuple[InstanceGenerator, ...] = ()
    stage_steps: tuple[Count, ...] = ()
    promotion_gap: Number | None = None
    revisit: Annotated[NonNegative, Field(lt=1)] = 0.25

    checkpoints: Count = 10
    selection_episodes: Annotated[Count, Field(ge=2)] = 50

    def __post_init__(self) -> None:
        if self.imitate is not None:
            check_choice("policy to imitate", self.imitate, set(POLICY_NAMES) - {"myopic-paper"})
            if self.algorithm in ("dqn", "value"):
                raise ValueError("imitate works with maskable-ppo, ppo and a2c")
        if self.algorithm == "dqn" and not self.sequential:
            raise ValueError("dqn needs sequential = true")
        if (
            self.stages
            and self.algorithm != "value"
            and not (self.observation == "features" and self.sequential)
        ):
            raise ValueError('stages need observation = "features" and sequential = true')
        needed = max(len(self.stages) - 1, 0)
        if len(self.stage_steps) != needed and (self.stage_steps or self.promotion_gap is None):
            raise ValueError(f"give promotion_gap, or stage_steps with {needed} entries")

    def _curriculum(self) -> Curriculum:
        return Curriculum(self.stages or [load_instance(self.instance)], self.revisit)

    @classmethod
    def load(cls, source: PathLike, **changes: Any) -> "TrainSettings":
        """From a TOML file or the name of a shipped recipe, with some fields changed.

        Changing `steps` scales `stage_steps` with it.
        """
        path = Path(source)
        if not path.is_file() and not path.suffix:
            check_choice("recipe", str(source), sorted(p.stem for p in RECIPES.glob("*.toml")))
            path = RECIPES / f"{source}.toml"
        fields = read_toml(path)
        check_version(fields.pop("format_version", FORMAT_VERSION), path)
        try:
            stored = cls(**fields)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        if stored.stages and "instance" in changes:
            raise InputError(f"{source} trains on the instances of its stages, and on no other")
        changed = dataclasses.replace(stored, **changes)
        if "stage_steps" in changes:
            return changed
        scaled = (max(step * changed.steps // stored.steps, 1) for step in stored.stage_steps)
        return dataclasses.replace(changed, stage_steps=tuple(scaled))

    def _rate(self, step: int, default: float) -> float:
        """The learning rate, which falls linearly if a final one is set."""
        first = self.learning_rate or default
        last = first if self.final_learning_rate is None else self.final_learning_rate
        return first + (last - first) * min(step / self.steps, 1)
