"""The optimum of a tiny instance, by value iteration over all its states.

With one type, daily visits, at most two of them, and a target of two days, a state is three
vectors over the regions: first visits booked for today (w), second visits due today (s), and
referrals (y). A vector is coded as one number whose digits never carry, so codes add like vectors.
"""

import itertools
import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from hrsp_gym.errors import InputError
from hrsp_gym.instances import Instance
from hrsp_gym.planning import apply_decision
from hrsp_gym.policy import Policy, checked_batch
from hrsp_gym.support.arrays import Array, Observation

from .kernel import expect_best

_MOST_WORK = 1e9
_MOST_CODES = 5_000_000
_MOST_SWEEPS = 500


def _vectors(regions: int, total: int) -> Array:
    """All with a sum up to `total`, by rising sum, so that a smaller total's list is a prefix."""
    every = (v for v in itertools.product(range(total + 1), repeat=regions) if sum(v) <= total)
    return np.array(sorted(every, key=sum))


def _check_tiny(instance: Instance) -> None:
    days, types, regions, visits = instance.state_shape
    if (days, types, visits, instance.care_pattern_days[0]) != (2, 1, 2, 1):
        raise InputError(
            "the exact optimum needs an instance like 'tiny': one service type with daily visits, "
            "at most two of them, and a wait-time target of two days"
        )
    n = instance.max_referrals
    work = (
        math.comb(n + regions, n)
        * math.comb(2 * n + regions, regions)
        * math.comb(n + 2 * regions, n)
    )
    if work > _MOST_WORK or (4 * n + 1) ** regions > _MOST_CODES:
        raise InputError("this instance has too many regions or referrals to solve exactly")


class _Solution:
    def __init__(self, instance: Instance) -> None:
        from scipy.stats import binom, multinomial, poisson

        _check_tiny(instance)
        self.instance, most, rates = instance, instance.max_referrals, instance.arrival_rate[0]
        # The fullest day has the first visits of two days' referrals, and as many second ones.
        vectors = _vectors(len(rates), 4 * most)
        self.digits = (4 * most + 1) ** np.arange(len(rates))
        codes, sums = vectors @ self.digits, vectors.sum(axis=1)
        self.small, large = vectors[sums <= most], vectors[sums <= 2 * most]
        self.index = np.zeros(codes.max() + 1, np.int64)
        self.index[codes] = np.arange(len(codes))
        self.day_cost = np.zeros(len(self.index))
        self.day_cost[codes] = [self._cost_of(visits) for visits in vectors]
        # Each way to split a vector y into a part and the rest.
        whole, self.part = np.nonzero((self.small[:, None] >= self.small).all(axis=2))
        self.rest = self.index[codes[whole] - codes[self.part]]
        self.starts = np.searchsorted(whole, np.arange(len(self.small) + 1))
        counts = sums[: len(self.small)]
        chance = np.where(
            counts < most, poisson.pmf(counts, rates.sum()), poisson.sf(most - 1, rates.sum())
        )
        chance *= [
            multinomial.pmf(y, y.sum(), rates / rates.sum()) if y.any() else 1 for y in self.small
        ]
        returning = binom.pmf(large, large[:, None], instance.survival[0, 1]).prod(axis=2)
        self._iterate(codes[: len(self.small)], codes[: len(large)], chance, returning)

    def _cost_of(self, visits: Array) -> float:
        instance = self.instance
        x = np.zeros(instance.state_shape)
        x[0, 0, :, 1] = visits
        state = x, np.zeros(instance.arrival_rate.shape)
        return apply_decision(instance, state, np.zeros(instance.max_referrals, int))[1].cost

    def _split_costs(self, after: Array) -> Array:
        """Of booking the part for tomorrow and rejecting the rest, by today's first visits."""
        rejected = self.instance.rejection_cost[0] * self.small[self.rest].sum(axis=1)
        return np.asarray(rejected + self.instance.costs.discount * after[:, self.part])

    def _iterate(self, small: Array, large: Array, chance: Array, returning: Array) -> None:
        """`after[a, w]` is tomorrow's expected value after a first visits today and w booked."""
        discount = self.instance.costs.discount
        after, expected = np.zeros((len(large), len(small))), np.zeros((len(small), len(large)))
        for _ in range(_MOST_SWEEPS):
            later = np.minimum.reduceat(self._split_costs(after), self.starts[:-1], axis=1)
            tables = self.day_cost, np.ascontiguousarray(later), self.index, small, large
            expect_best(
                *tables, self.starts, np.ascontiguousarray(self.part), self.rest, chance, expected
            )
            change = returning @ expected.T - after
            # The common part of the change is extrapolated at once. The rest is damped, because
            # full and empty days tend to alternate. Its spread bounds the error (MacQueen).
            middle = (change.max() + change.min()) / 2
            after = after + 0.75 * (change - middle) + middle / (1 - discount)
            if np.ptp(change) / (1 - discount) < 1e-8 * max(after.max(), 1):
                break
        else:
            raise RuntimeError(f"value iteration did not converge in {_MOST_SWEEPS} sweeps")
        self.split_costs = self._split_costs(after)

    def best(self, x: Array, y: Array) -> tuple[float, list[int]]:
        """The optimal value of one state, and its action."""
        first, second, most = x[0, 0, :, 0], x[0, 0, :, 1], self.instance.max_referrals
        if first.sum() > most or second.sum() > 2 * most or x[1].any() or x.min() < 0:
            raise InputError("this state cannot be reached from an empty start")
        row, candidates = self.index[y[0] @ self.digits], []
        for split in range(self.starts[row], self.starts[row + 1]):
            now, rest = self.small[self.part[split]], self.rest[split]
            code = (first + now) @ self.digits
            costs = self.split_costs[self.index[code], self.starts[rest] : self.starts[rest + 1]]
            value = self.day_cost[code + second @ self.digits] + costs.min()
            candidates.append((value, split, self.starts[rest] + costs.argmin()))
        value, split, second_split = min(candidates)
        counts = self.small[[self.part[split], self.part[second_split], self.rest[second_split]]]
        return float(value), np.repeat(np.tile([1, 2, 0], len(first)), counts.T.ravel()).tolist()


_solve = lru_cache(maxsize=4)(_Solution)


class OptimalPolicy(Policy):
    """The exactly optimal policy of a tiny instance, by value iteration over all states.

    Args:
        env: An environment or instance with one type, daily visits, at most two of them, a
            target of two days, and few regions and referrals.

    Raises:
        InputError: For any other.
    """

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._solution = _solve(self.instance)
        self._known: dict[bytes, tuple[float, list[int]]] = {}

    def _best(self, batch: Observation) -> list[tuple[float, list[int]]]:
        if len(self._known) > 100_000:
            self._known.clear()
        found = []
        for x, y in zip(batch["x"], batch["y"], strict=True):
            if (key := x.tobytes() + y.tobytes()) not in self._known:
                self._known[key] = self._solution.best(x, y)
            found.append(self._known[key])
        return found

    def decide(self, observations: Observation) -> Array:
        actions = self._blank_actions(observations)
        for action, (_, chosen) in zip(actions, self._best(observations), strict=True):
            action[: len(chosen)] = chosen
        return actions

    def value(self, observation: Mapping[str, Any]) -> Array:
        """The least expected discounted cost, over an endless horizon.

        Args:
            observation: One observation or a batch.

        Returns:
            One number for each.
        """
        batch, single = checked_batch(observation, self._shapes)
        values = np.array([value for value, _ in self._best(batch)])
        return np.asarray(values[0] if single else values)
