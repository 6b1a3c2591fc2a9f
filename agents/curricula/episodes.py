"""The episodes of a vector environment, as samplers read them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hrsp_gym.errors import InputError
from hrsp_gym.instances import Instance
from hrsp_gym.support.arrays import Array


class Episode(NamedTuple):
    """One finished episode of training.

    Args:
        instance: What it was played on.
        total_reward: Its return, which is minus the sum of its true costs, without discounting.
        days: Its length.
        score: The mean of the scores that the learner reported for its steps, or None if there
            were none. stable-baselines3's PPO and A2C report the size of their advantages.
    """

    instance: Instance
    total_reward: float
    days: int
    score: float | None


@dataclass
class _Tally:
    instance: Instance
    cost: float = 0.0
    days: int = 0
    last_step: int = 0
    score_sum: float = 0.0
    scored_steps: int = 0

    def episode(self) -> Episode:
        score = self.score_sum / self.scored_steps if self.scored_steps else None
        return Episode(self.instance, -self.cost, self.days, score)


class EpisodeLog:
    """Hands each finished episode to `listener`, once its steps have been scored.

    A learner scores a rollout after playing it, so an episode may have to wait for that.
    """

    # No rollout is longer, so the episodes of earlier steps are forgotten.
    _LONGEST_ROLLOUT = 2**16

    def __init__(self, size: int, listener: Callable[[list[Episode]], None]) -> None:
        self.steps = 0
        self._listener = listener
        self._costs = np.zeros(size)
        self._days = np.zeros(size, int)
        # From which step on each environment was playing which episode.
        self._stretches: list[tuple[int, dict[int, _Tally]]] = [(0, {})]
        self._ended: list[_Tally] = []
        # By step, the environments that only reset in it, if any did.
        self._resetting: dict[int, Array] = {}
        self.total_cost = 0.0
        self._scored_until = 0
        self._awaits_scores = True

    def add(self, costs: Array, days: Array, resetting: Array | None = None) -> None:
        """Count one step of all environments. Those that are `resetting` take no part in it."""
        self._costs += costs
        self._days += days
        self.total_cost += float(costs.sum())
        if resetting is not None and resetting.any():
            self._resetting[self.steps] = resetting
        self._resetting.pop(self.steps - self._LONGEST_ROLLOUT, None)
        self.steps += 1

    def end(self, which: Array) -> None:
        """Close the episodes of these environments."""
        current = self._stretches[-1][1]
        for i in np.flatnonzero(which & (self._days > 0)).tolist():
            tally = current[i]
            tally.cost = float(self._costs[i])
            tally.days = int(self._days[i])
            tally.last_step = self.steps
            self._ended.append(tally)
        self._costs[which] = 0
        self._days[which] = 0
        self._deliver(self._scored_until if self._awaits_scores else self.steps)

    def begin(self, which: Array, instances: Sequence[Instance]) -> None:
        """Open episodes in these environments. `instances` has an entry for every environment."""
        new = {i: _Tally(instances[i]) for i in np.flatnonzero(which).tolist()}
        self._stretches.append((self.steps, self._stretches[-1][1] | new))
        while self._stretches[1][0] < self.steps - self._LONGEST_ROLLOUT:
            del self._stretches[0]

    def score(self, scores: Any) -> None:
        """Take the (steps, environments) scores of the latest steps."""
        rows = np.atleast_2d(np.asarray(scores, float))
        size = len(self._costs)
        if rows.shape[1:] != (size,) or len(rows) > self.steps or not np.isfinite(rows).all():
            raise InputError(
                f"scores must be finite numbers of shape ({size},) or (steps, {size}), for at most "
                f"the {self.steps} steps so far, and these have the shape {rows.shape}"
            )
        first = self.steps - len(rows)
        is_played = np.ones(rows.shape, bool)
        for step, resetting in self._resetting.items():
            if step >= first:
                is_played[step - first] = ~resetting
        end = self.steps
        for start, tallies in reversed(self._stretches):
            stretch = slice(max(start - first, 0), end - first)
            sums = (rows[stretch] * is_played[stretch]).sum(axis=0)
            counts = is_played[stretch].sum(axis=0)
            for i, tally in tallies.items():
                tally.score_sum += float(sums[i])
                tally.scored_steps += int(counts[i])
            if (end := start) <= first:
                break
        self._scored_until = self.steps
        self._awaits_scores = True
        self._deliver(self.steps)

    def flush(self) -> None:
        """Hand over all that have ended. A learner that has scored nothing is not awaited again."""
        self._awaits_scores = self._scored_until > 0
        self._deliver(self.steps)

    def _deliver(self, until: int) -> None:
        ready = [tally.episode() for tally in self._ended if tally.last_step <= until]
        self._ended = [tally for tally in self._ended if tally.last_step > until]
        if ready:
            self._listener(ready)
