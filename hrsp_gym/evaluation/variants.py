"""Play a variant of the problem, which a user's function makes by wrapping `HRSP-v0`."""

from collections.abc import Callable, Sequence
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from ..adapters.variant_players import Player, Variant
from ..errors import InputError
from ..instances.problems import ALL_PROBLEMS
from ..policy import Policy
from ..process.setting import Setting
from ..process.simulator import Simulator
from ..support.arrays import Array, Observation
from ..support.seeds import seeded_globals
from .episodes import Outcome, merged, play
from .fairness import Tally

Step = tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]


class Recorded(Policy):
    """Takes recorded actions again. There is a (B, ·) array of them for each day."""

    problems = ALL_PROBLEMS

    def __init__(self, setting: Setting, actions: Sequence[Array] | Array) -> None:
        super().__init__(setting)
        self._actions = iter(actions)

    def decide(self, observations: Observation) -> Array:
        return np.asarray(next(self._actions))


def state_bytes(simulator: Simulator) -> bytes:
    return b"".join(part.tobytes() for part in simulator.batch[:3])


class VariantCost(gym.Wrapper[Any, Any, Any, Any]):
    """Goes around a variant, and adds up minus its rewards. `on_day` hears each day's total."""

    def __init__(
        self, env: gym.Env[Any, Any], days: int, on_day: Callable[[float], None] | None = None
    ) -> None:
        super().__init__(env)
        self.cost = 0.0
        self._day = 0
        self._days = days
        self._on_day = on_day

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        self.cost = 0.0
        self._day = 0
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> Step:
        result = self.env.step(action)
        reward: Any = result[1]
        core: Any = self.unwrapped
        self._day += 1
        if core.days_elapsed != self._day:
            raise InputError("each step of a variant must be one step of the environment inside it")
        if np.ndim(reward) or not np.isfinite(float(reward)):
            raise InputError(f"a variant's reward must be one finite number, not {reward!r}")
        if any(result[2:4]) and self._day < self._days:
            raise InputError(
                f"this variant ended an episode after {self._day} of {self._days} days, so its "
                "costs do not compare. Let it charge for the days that remain instead."
            )
        self.cost += (0.0 - float(reward)) * core.instance.costs.discount ** (self._day - 1)
        if self._on_day:
            self._on_day(self.cost)
        return result


class _FromStart(gym.Wrapper[Any, Any, Any, Any]):
    """Goes inside a variant. It begins in a start state, and records the actions that arrive."""

    def __init__(self, env: gym.Env[Any, Any], start: Simulator, seed: int) -> None:
        super().__init__(env)
        self._start = start
        self._seed = seed
        self._left = b""
        self.actions: list[Array] = []

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        if options:
            raise InputError("the protocol chooses the instance and the start state of a variant")
        core: Any = self.unwrapped
        # Wrappers that draw from `np_random` then draw the same for every policy.
        self.env.reset(seed=self._seed)
        core.simulator.join([self._start])
        core.simulator.hides_future = True
        core.begin_episode()
        self.actions = []
        self._left = state_bytes(core.simulator)
        return core.present()

    def step(self, action: Any) -> Step:
        core: Any = self.unwrapped
        if state_bytes(core.simulator) != self._left:
            raise InputError(
                "a variant may change rewards, actions and observations, but this one changes the "
                "state, as WarmStart and ReplayArrivals do"
            )
        result = self.env.step(action)
        self.actions.append(core.last_action())
        self._left = state_bytes(core.simulator)
        return result


def play_variant(
    start: Simulator,
    seeds: Sequence[int],
    player: Player,
    variant: Variant,
    days: int,
    deterministic: bool,
    tally: Tally,
) -> Outcome:
    """Play the episodes as `play` does, with fresh wrappers for each.

    The actions that reach the environment are then played again, for the plain problem's figures.
    """
    parts = start.split()
    if len(parts) > 1 and not player.takes_batches():
        return merged(
            [
                play_variant(part, [seed], player, variant, days, deterministic, tally)
                for part, seed in zip(parts, seeds, strict=True)
            ]
        )
    with seeded_globals(start.fingerprint):
        insides = [
            _FromStart(player.new_env(days), *start_and_seed)
            for start_and_seed in zip(parts, seeds, strict=True)
        ]
        envs = [VariantCost(variant(inside), days) for inside in insides]
        seconds = player.play(envs, start.fingerprint, days, deterministic)
    actions = np.stack([inside.actions for inside in insides], axis=1)
    again = Recorded(Setting(start.instance, player.setting.diversion), actions)
    outcome = play(start, again, days, tally=tally)[1]
    return outcome._replace(seconds=seconds, variant=np.array([env.cost for env in envs]))
