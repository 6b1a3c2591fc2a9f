"""Wrappers that change where an episode starts, and who arrives in it."""

from typing import Any

import gymnasium as gym
import numpy as np

from ..adapters.policy import as_policy
from ..errors import InputError, check_count
from ..evaluation.episodes import actor, seeded
from ..instances.readers.referral_log import read_log
from ..observations.cell_view import CellView
from ..policy import Policy
from ..process.setting import Setting, setting_of
from ..support.files import PathLike
from .views import Env, Step, unchanged_setting


class WarmStart(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Each episode starts after a warm-up, unless `reset` is given a state.

    Myopic and 20 days give the start states of the paper's protocol.

    Args:
        env: A daily or sequential environment whose observations no wrapper has changed.
        policy: Acts during the warm-up. What it draws follows from the episode's seed.
        days: The warm-up's length. It does not count towards the time limit.
    """

    def __init__(self, env: Env, policy: Any, days: int = 20) -> None:
        gym.utils.RecordConstructorArgs.__init__(
            self, policy=policy, days=days, _disable_deepcopy=True
        )
        gym.Wrapper.__init__(self, env)
        unchanged_setting(env, self)
        check_count("days", days, least=0)
        self._policy = policy
        self._days = days
        self._acting: dict[Setting, Policy] = {}

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        if options and "state" in options:
            return observation, info
        inner: Any = self.unwrapped
        simulator = inner.simulator
        setting = setting_of(self).plain()
        if setting not in self._acting:
            self._acting = {setting: as_policy(self._policy, setting)}
        policy = self._acting[setting]
        act = actor(policy, simulator)
        with seeded(policy, simulator.fingerprint):
            while simulator.days[0] < self._days:
                simulator.step(act(simulator.observe()))
        inner.begin_episode()
        return inner.present(info)  # type: ignore[no-any-return]


class ReplayArrivals(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Referrals come from a log, and the episode is truncated where the log ends.

    A patient whose care was still going on gets a total drawn from the instance, given her
    visits so far. The `cells` observation gets as many rows as the log can fill.

    Args:
        env: A daily or sequential environment whose observations no wrapper has changed.
        log: A file as `fit_instance` reads it.
        **reading: `date_order`, `encoding`, `columns` and `sheet`, as in `fit_instance`.

    Attributes:
        most_patients: The most patients who can be in care at once, if everyone is accepted.

    Raises:
        InputError: If the log is wrong, or has more referrals or visits than the instance
            allows.
    """

    def __init__(self, env: Env, log: PathLike, **reading: Any) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, log=log, **reading)
        gym.Wrapper.__init__(self, env)
        instance = unchanged_setting(env, self).instance
        referrals = read_log(log, instance, **reading)
        self._script = referrals.by_day(instance)
        self.most_patients = referrals.most_patients(instance)
        # The observation's rows were counted for the instance's arrivals, and a log may surge.
        view = env.get_wrapper_attr("view")
        if isinstance(view, CellView):
            view.make_room_for(instance, self.most_patients)
            env.get_wrapper_attr("use_view")(view)

    def _arrive(self, observation: Any, info: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        inner: Any = self.unwrapped
        simulator = inner.simulator
        day = inner.days_elapsed
        if day == self._day:
            return observation, info
        self._day: int = day
        simulator.set_referrals(
            0, self._script[day] if day < len(self._script) else np.zeros((0, 3))
        )
        inner.begin_day()
        return inner.present(info)  # type: ignore[no-any-return]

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
