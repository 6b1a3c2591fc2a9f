"""Wrappers that change where an episode starts, and who arrives in it."""

from typing import Any

import gymnasium as gym
import numpy as np

from ..adapters.policy import as_policy
from ..errors import InputError, check_count
from ..evaluation.episodes import actor, seeded
from ..files import PathLike
from ..policy import Policy, Setting, setting_of
from .observations import Env, Step, plain_setting


class WarmStart(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Each episode starts after `days` under `policy`. They do not count towards the time limit.

    With Myopic and 20 days, this gives the start states of the paper's protocol. A reset that is
    given a state skips the warm-up.
    """

    def __init__(self, env: Env, policy: Any, days: int = 20) -> None:
        gym.utils.RecordConstructorArgs.__init__(
            self, policy=policy, days=days, _disable_deepcopy=True
        )
        gym.Wrapper.__init__(self, env)
        plain_setting(env, self)
        check_count("days", days, least=0)
        self._policy, self._days = policy, days
        self._acting: dict[Setting, Policy] = {}

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        if options and "state" in options:
            return observation, info
        inner: Any = self.unwrapped
        simulator = inner._simulator
        setting = setting_of(self)._replace(masks=None)
        if setting not in self._acting:
            self._acting = {setting: as_policy(self._policy, setting)}
        policy = self._acting[setting]
        act = actor(policy, simulator)
        with seeded(policy, simulator.fingerprint):
            while simulator.days[0] < self._days:
                simulator.step(act(simulator.observe()))
        inner._begin_episode()
        return inner._present(info)  # type: ignore[no-any-return]


class ReplayArrivals(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Referrals come from a log (see docs/data.md), and the episode is truncated where it ends.

    A patient whose care was still going on gets a total drawn from the instance, given the
    visits so far. `reading` takes the options of `read_log`.
    """

    def __init__(self, env: Env, log: PathLike, **reading: Any) -> None:
        from ..data.referral_log import read_log

        gym.utils.RecordConstructorArgs.__init__(self, log=log, **reading)
        gym.Wrapper.__init__(self, env)
        instance = plain_setting(env, self).instance
        if instance.nurses:
            raise InputError("ReplayArrivals needs one nurse")
        self._script = read_log(log, instance, **reading).by_day(instance)

    def _arrive(self, observation: Any, info: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        inner: Any = self.unwrapped
        simulator, day = inner._simulator, inner._days_elapsed
        if day == self._day:
            return observation, info
        self._day: int = day
        simulator.set_referrals(
            0, self._script[day] if day < len(self._script) else np.zeros((0, 3))
        )
        inner._morning()
        return inner._present(info)  # type: ignore[no-any-return]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        if options and "instance" in options:
            raise InputError("a replayed log belongs to one instance")
        observation, info = self.env.reset(seed=seed, options=options)
        self._day = -1
        return self._arrive(observation, info)

    def step(self, action: Any) -> Step:
        observation, reward, terminated, truncated, info = self.env.step(action)
        observation, info = self._arrive(observation, info)
        return observation, reward, terminated, truncated or self._day >= len(self._script), info
