"""Pick the best of some policies on a small, fixed budget, where days are slow to simulate.

Three things save days. Costs are shaped, which removes most of the noise. Episodes are short, and
their later days stand for the rest of the year. And the field shrinks after each round.
"""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from hrsp_gym.evaluation.episodes import play
from hrsp_gym.evaluation.settings import Protocol
from hrsp_gym.instances import Instance
from hrsp_gym.policy import Policy
from hrsp_gym.process.simulator import Simulator
from hrsp_gym.routing import model_of
from hrsp_gym.support.arrays import Array
from hrsp_gym.support.progress import progress_bar
from hrsp_gym.support.seeds import Purpose, episode_seeds

from ..myopic.starts import myopic_starts

P = TypeVar("P", bound=Policy)
_SETTLED_DAY = 30
_PROBES = 9
# Up to so many regions of a grid, days are quick enough for the full race.
_SMALL_GRID = 32
# Without a tour table, that also takes days of no more than so many stops.
_FEW_VISITS = 20


def is_slow(instance: Instance) -> bool:
    """Whether one nurse's days take too long to simulate for the full race."""
    model, regions = model_of(instance), instance.area.regions
    visits = min(instance.shift.longest_hours / instance.visit_hours.min(), regions)
    crowded = not len(model.table) and visits > _FEW_VISITS
    return bool(instance.windows or model.rules["irregular"][0] or regions > _SMALL_GRID or crowded)


class Trials:
    """Policies' costs on common blocks of tuning episodes. Nothing is simulated twice."""

    def __init__(self, instance: Instance, episodes: int, days: int, shaped: bool = True) -> None:
        self._instance, self._episodes, self._shaped = instance, episodes, shaped
        year = instance.costs.discount ** np.arange(Protocol().days)
        self._weights = year[:days].copy()
        self._weights[_SETTLED_DAY:] += year[days:].sum() / (days - _SETTLED_DAY)
        # A cost of 1 on each day adds up to this.
        self.horizon = float(year.sum())
        self._bar = progress_bar("tuning", unit=" episodes")
        self._starts: list[Simulator] = []
        self._costs: dict[Policy, list[Array]] = {}

    def _block(self, policy: Policy, block: int) -> Array:
        instance, count = self._instance, self._episodes
        if block == len(self._starts):
            seeds = episode_seeds(Purpose.TUNING, 0, (block + 1) * count)[-count:]
            self._starts.append(myopic_starts(instance, seeds))
        outcome = play(
            self._starts[block],
            policy,
            len(self._weights),
            weights=self._weights,
            shaped=self._shaped,
        )[1]
        self._bar.update(count)
        return np.asarray(outcome.values)

    def costs(self, policies: Sequence[Policy], blocks: int) -> Array:
        """(policies, episodes) on the first blocks."""
        for policy in policies:
            known = self._costs.setdefault(policy, [])
            known += [self._block(policy, block) for block in range(len(known), blocks)]
        return np.array([np.concatenate(self._costs[policy][:blocks]) for policy in policies])

    def narrow(self, lines: Sequence[Sequence[P]], keep: int) -> list[P]:
        """The `keep` most promising policies, from lines in which neighbours are alike.

        Some of each line are tried, and the others' costs are interpolated.
        """
        hopes: dict[P, float] = {}
        for line in lines:
            places = np.arange(len(line))
            probes = np.unique(np.linspace(0, len(line) - 1, _PROBES).round().astype(int))
            costs = self.costs([line[i] for i in probes], 1).mean(axis=1)
            for policy, hope in zip(line, np.interp(places, probes, costs), strict=True):
                hopes[policy] = min(hope, hopes.get(policy, np.inf))
        return sorted(hopes, key=hopes.__getitem__)[:keep]

    def halve(self, field: Sequence[P], blocks: int, first: int = 1) -> P:
        """Double the episodes and halve the field, from the `first` blocks up to so many.

        A policy also leaves if it trails by three standard errors.
        """
        used = first
        while len(field) > 1:
            costs = self.costs(field, used)
            # Of policies that have acted alike, one goes on.
            order = np.unique(costs.mean(axis=1), return_index=True)[1]
            behind = costs - costs[order[0]]
            close = behind.mean(axis=1) < 3 * behind.std(axis=1, ddof=1) / np.sqrt(costs.shape[1])
            rivals = [field[i] for i in order[1:] if close[i] and used < blocks]
            field, used = [field[order[0]], *rivals[: max((len(field) - 1) // 2, 1)]], 2 * used
        self._bar.close()
        return field[0]
