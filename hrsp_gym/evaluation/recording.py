"""Environments that walk through the protocol's start states, and record what is decided."""

import os
import textwrap
import time
import warnings
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from ..adapters.variant_players import Variant, Wrap, variant_on
from ..envs.by_id import options_for
from ..envs.single import HRSPEnv
from ..errors import InputError
from ..instances import Instance, load_instance
from ..policy import Policy
from ..process.setting import Setting
from ..process.simulator import Simulator, episode_key
from ..support.arrays import Array
from ..support.meter import METER, counting_on
from ..support.seeds import Purpose, episode_seeds
from .episodes import Outcome, play, start_states
from .fairness import Tally
from .ledger import Ledger
from .protocol import Result, joined
from .settings import Protocol
from .variants import Recorded, VariantCost, state_bytes

_MOST_LISTED = 10
# What may happen after the last scored episode has ended: a reset, and a whole further episode.
LATE_RESET = "late-reset"
LATE_EPISODE = "late-episode"


class Recording:
    """What the environments of one `Scorer` share."""

    def __init__(
        self, instance: Instance, protocol: Protocol, warm_up: Policy, wrap: Wrap | None
    ) -> None:
        self.instance = instance
        self.protocol = protocol
        self.warm_up = warm_up
        self.wrap = wrap
        self._seeds = episode_seeds(Purpose.EVALUATION, protocol.seed, protocol.episodes)
        self.ledger = Ledger(protocol.episodes)
        # When one of this process's environments last returned to the user's loop.
        self.returned = 0.0
        self._meter = METER.get()

    def seed_of(self, episode: int) -> int:
        return self._seeds[episode]

    def start(self, episode: int) -> Simulator:
        seeds = [self.seed_of(episode)]
        return start_states(self.instance, seeds, self.warm_up, self.protocol.warm_up_days)

    def make(self, id: str, options: dict[str, Any]) -> gym.Env[Any, Any]:
        spec, options = options_for(self.instance, id, options, "Scorer")
        length = "max_episode_steps" if spec.max_episode_steps else "max_days"
        for name in ("max_episode_steps", "max_days"):
            if name in options and (name, options[name]) != (length, self.protocol.days):
                raise InputError(f"{name} would change the episodes; give days to the Scorer")
        options |= {length: self.protocol.days}
        with counting_on(self._meter):
            env: Any = gym.make(spec, **options)
        env.unwrapped.meter = self._meter
        recorder = RecordEpisodes(env, self)
        if not self.wrap:
            return recorder
        setting = env.unwrapped.setting
        if setting.sequential or setting.reward == "shaped":
            raise InputError(
                "the reference plays the variant day by day, on its true reward, so this Scorer "
                'makes only such environments, as "HRSP-v0" is'
            )
        variant = variant_on(self.wrap, setting)
        variant.check_costs_compare()
        return VariantCost(variant(recorder), self.protocol.days, recorder.charge)

    def variant(self) -> Variant | None:
        """Return the variant that the episodes were played on, with their environment's options."""
        if not self.wrap:
            return None
        episodes = range(self.protocol.episodes)
        first, *others = (self.ledger.record(episode)["options"] for episode in episodes)
        if any(options != first for options in others):
            raise InputError("the episodes were played with different options, so on two variants")
        return variant_on(self.wrap, Setting(self.instance, **first))

    def result(self) -> Result:
        """Return that of all episodes."""
        count = self.protocol.episodes
        records = [self.ledger.record(episode) for episode in range(count)]
        faults: dict[str, list[str]] = {}
        for episode, record in enumerate(records, 1):
            if "fault" in record:
                faults.setdefault(record["fault"], []).append(str(episode))
        if faults:
            listed = (
                f"episode {textwrap.shorten(', '.join(numbers), 50)} of {count} was {fault}"
                for fault, numbers in list(faults.items())[:_MOST_LISTED]
            )
            raise InputError(
                f"there is no score: {'; '.join(listed)}. Play each episode until it is "
                "truncated, and go on until scorer.done."
            )
        return joined([_result_of(record) for record in records])


def _result_of(record: dict[str, Any]) -> Result:
    arrays = {name: np.array(value) for name, value in record.items()}
    parts = arrays["discounted"], arrays["daily"], record["seconds"], arrays["inexact"]
    return Result(Outcome(*parts, arrays.get("variant")), arrays["counts"], arrays["by_episode"])


class RecordEpisodes(gym.Wrapper[Any, Any, Any, Any]):
    """What `Scorer.make` gives.

    An episode's actions are played again when it ends, by the code that `evaluate` uses, so that
    its costs agree to the last digit.
    """

    def __init__(self, env: gym.Env[Any, Any], recording: Recording) -> None:
        super().__init__(env)
        self._recording = recording
        self._ledger = recording.ledger
        # The episode that is on offer or under way. None if this one is not scored.
        self._episode: int | None = None
        self._begun = False
        # The process that made it, or that last reset it.
        self._process = os.getpid()
        self._was_reset = False
        self._is_copy = self._is_late = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy counts for nothing, unless it is a new environment on its way to a worker."""
        vars(self).update(state)
        if self._was_reset or self._process == os.getpid():
            self._become_copy()

    def _become_copy(self) -> None:
        self._episode = None
        self._begun = False
        self._is_copy = True
        self._is_late = False

    def _notice_fork(self) -> None:
        """A process that is forked in the middle of an episode has made a copy too."""
        if self._was_reset and self._process != os.getpid() and self._episode is not None:
            self._become_copy()
            self._core.simulator.redraw_future(episode_key(np.random.default_rng()))

    @property
    def _core(self) -> HRSPEnv:
        assert isinstance(self.unwrapped, HRSPEnv)
        return self.unwrapped

    def _state(self) -> bytes:
        return state_bytes(self._core.simulator)

    def _end(self, **record: Any) -> None:
        if self._episode is not None and (self._begun or self._ledger.begin(self._episode)):
            self._ledger.end(self._episode, record)
        self._episode = None
        self._begun = False

    def _give_up(self) -> None:
        if self._begun:
            days = self._recording.protocol.days
            self._end(fault=f"cut short after {len(self._actions)} of {days} days")

    @counting_on(None)
    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        self._notice_fork()
        self._give_up()
        self._process = os.getpid()
        self._was_reset = True
        if self._is_copy:
            warnings.warn(
                "this is a copy of a Scorer's environment, so its episodes are not scored. For "
                "one that is, call scorer.make() again.",
                stacklevel=3,
            )
        elif self._episode is None or self._ledger.is_begun(self._episode):
            self._episode = self._ledger.offer()
        self._is_late = not self._is_copy and self._ledger.done
        if self._is_late:
            self._ledger.mark(LATE_RESET)
        options = dict(options or {})
        instance = self._recording.instance
        if "state" in options or load_instance(options.pop("instance", instance)) != instance:
            self._end(fault="reset with an option that changes the problem")
            raise InputError(
                "a Scorer chooses the instance and the start state, so reset takes no such option"
            )
        if self._recording.wrap and self._episode is not None:
            # A variant that draws from `np_random` must draw what it does for the reference.
            seed = self._recording.seed_of(self._episode)
        self.env.reset(seed=seed, options=options)
        self._first_state = self._recording.start(self._episode or 0)
        self._core.simulator.join([self._first_state])
        self._core.simulator.hides_future = True
        if self._episode is None:
            self._core.simulator.redraw_future(episode_key(self.np_random))
        self._core.begin_episode()
        self._actions: list[Array] = []
        self._left = self._state()
        self._seconds = 0.0
        first = self._core.present()
        self._recording.returned = time.perf_counter()
        return first

    @counting_on(None)
    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        self._notice_fork()
        if self._episode is None:
            return self._unscored_step(action)
        waited = time.perf_counter() - self._recording.returned
        if self._state() != self._left:
            self._end(fault="changed by something other than its steps")
            raise InputError(
                "something has changed the state of a scored episode, as WarmStart and "
                "ReplayArrivals do. Leave that wrapper out; the Scorer has warm_up_days."
            )
        result = self.env.step(action)
        self._begun = self._begun or self._ledger.begin(self._episode)
        if not self._begun:
            self._episode = None
            return result
        self._left = self._state()
        self._seconds = self._seconds + waited
        if self._core.days_elapsed > len(self._actions):
            self._actions.append(self._core.last_action())
        if len(self._actions) == self._recording.protocol.days and not self._recording.wrap:
            self._finish()
        self._recording.returned = time.perf_counter()
        return result

    @counting_on(None)
    def charge(self, cost: float) -> None:
        """Hear what a variant has cost so far. That is known only once the step has returned."""
        if self._episode is not None and len(self._actions) == self._recording.protocol.days:
            self._finish(variant=[cost], options=self._core.setting.without_limits().options)
            self._recording.returned = time.perf_counter()

    def _unscored_step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """Episodes of single referrals differ in length, and a collector may stop when this one
        ends. So it lasts, within reason, until the scored ones have ended too."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        core = self._core
        if (
            truncated
            and core.setting.sequential
            and core.days_elapsed < 3 * self._recording.protocol.days
        ):
            truncated = self._is_copy or self._ledger.done
        if truncated and self._is_late:
            self._ledger.mark(LATE_EPISODE)
        self._recording.returned = time.perf_counter()
        return observation, reward, terminated, truncated, info

    def _finish(self, **more: Any) -> None:
        instance = self._recording.instance
        tally = Tally(self._recording.instance)
        policy = Recorded(
            Setting(instance, self._core.setting.diversion), np.array(self._actions)[:, None]
        )
        outcome = play(self._first_state, policy, len(self._actions), tally=tally)[1]
        self._end(
            discounted=outcome.discounted.tolist(),
            daily=outcome.daily.tolist(),
            seconds=self._seconds,
            inexact=outcome.inexact_days.tolist(),
            counts=tally.counts.tolist(),
            by_episode=tally.by_episode.tolist(),
            **more,
        )

    def close(self) -> None:
        self._notice_fork()
        self._give_up()
        super().close()
