"""Fit the nurses' values in the agency's own play, by least-squares policy evaluation, LSPE(λ).

The method is that of Nedić and Bertsekas (2003). Nurse m's basis functions φ_m must be uncorrelated
with her λ-weighted temporal difference, plus a `credit` times those of the neighbours who share
regions with her. A credit of 1 fits the team's value. With 0 she also counts a patient who goes to
a neighbour as lost, which is wrong where there is room for all, but has far less noise.

The differences are linear in the weights, so the sums of earlier rounds stay valid as those move.
The hinges' weights are at least 0, so that the value stays convex in the load.
"""

import copy
from typing import Self

import numpy as np

from hrsp_gym.features.shares import Roster, everyone, neighbours, shares_of
from hrsp_gym.instances import Instance
from hrsp_gym.support.arrays import Array
from hrsp_gym.support.progress import progress_bar
from hrsp_gym.support.seeds import Purpose, episode_seeds

from ..lookahead.control_variates import regression_of, share_terms
from ..lookahead.planner import BEST, CHOSEN, RIVALS
from ..lookahead.rollouts import BEAM_WIDTH, EXPLORATION, Trace, explore, traced
from ..myopic.starts import myopic_starts
from .policy import LoadALP, basis_of, price_of
from .solvers import signed_least_squares, solve_rows

DAYS, _DECAY = 32, 0.7
# Every so many rounds, the agencies start again from Myopic's calendars.
_LIFE = 6
# Keeps weights that the samples say little about where they are.
_INERTIA = 2e-3
# In a team, a ridge penalty pulls the weights towards their first values. A hinge that is nearly
# always active differs from the linear term only on rare days, and without the penalty neighbours
# amplify each other's errors in that difference until the weights diverge.
_RIDGE = 3e-3
# In a team, this share of the referrals gets a random legal choice.
_TEAM_EXPLORATION = 0.01


class Fit:
    """The weights so far, and the running means that they solve.

    With ψ_j the derivative of nurse j's λ-weighted difference by her weights, nurse m has
    `_gram` = φ_m·φ_m, `_slopes[j]` = φ_m·ψ_j, and `_sides` = φ_m·(her target at weights of 0).
    """

    def __init__(self, agency: Instance, credit: float = 1.0) -> None:
        self.agency, self._credit, self._basis = agency, credit, basis_of(agency)
        shape = len(everyone(agency)), self._basis.parts.shape[1], 1
        self.weights = np.tile(self._basis.first_weights, shape)
        self._near = neighbours(agency, shares_of(agency, everyone(agency))) > 0
        self._rng, self._rounds = np.random.default_rng([Purpose.TUNING, 2]), 0
        self._start(everyone(agency))

    def with_roster(self, roster: Roster) -> Self:
        """Return a fit that starts from these weights, and has seen nothing yet."""
        other = copy.copy(self)
        other._start(roster)  # noqa: SLF001
        return other

    def _start(self, roster: Roster) -> None:
        size, self.roster, self._turn = self.weights[0].size, roster, 0
        self._gram = {m: np.zeros((size, size)) for m in roster}
        self._sides = {m: np.zeros(size) for m in roster}
        self._slopes = {
            m: {j: np.zeros((size, size), np.float32) for j in roster if j == m or self._near[m, j]}
            for m in roster
        }
        # A day's mean gain from each nurse's bookings, beyond the next best bids for them.
        self.gains = np.zeros(len(self.weights))

    def policy(self, weights: Array | None = None, rounds: int = 1) -> LoadALP:
        """Return a quick policy with these weights, by default the present ones."""
        weights = self.weights if weights is None else weights
        if self.agency.nurses:
            return LoadALP(self.agency, weights, roster=self.roster, rounds=rounds)
        return LoadALP(self.agency, weights[0], BEAM_WIDTH)

    def _add(self, trace: Trace, share: float) -> None:
        agency, discount, rows = self.agency, self.agency.costs.discount, trace.costs.size
        arrivals = share_terms(agency, shares_of(agency, self.roster), trace.referrals[1:])
        scores, values, errors, slopes = trace.scores / price_of(agency), {}, {}, {}
        for m in self.roster:
            hers = self.weights[m], trace.inputs[:, :, m], trace.mornings[:, :, m]
            basis, discharges = self._basis.sample(m, *hers)
            errors[m] = discount * scores[1:, :, m, BEST] - scores[:-1, :, m, CHOSEN] - discharges
            slope = traced(discount * basis[1:] - basis[:-1], discount, _DECAY)
            slopes[m] = slope.reshape(rows, -1)
            values[m] = (basis[:-1] - basis[:-1].mean(axis=(0, 1))).reshape(rows, -1)
        at_present = {m: slopes[m] @ self.weights[m].ravel() for m in self.roster}
        for m in self.roster:
            credits = {j: 1 if j == m else self._credit for j in self._slopes[m]}
            error = np.sum([credit * errors[j] for j, credit in credits.items()], axis=0)
            error -= regression_of(arrivals[:, :, list(credits)].reshape(*error.shape, -1), error)
            targets = traced(error, discount, _DECAY).ravel()
            for j, credit in credits.items():
                targets -= credit * at_present[j]
                slope = credit * (values[m].T @ slopes[j]) / rows
                self._slopes[m][j] += share * (slope - self._slopes[m][j])
            exact = values[m].astype(float)
            self._gram[m] += share * (exact.T @ exact / rows - self._gram[m])
            self._sides[m] += share * (exact.T @ targets / rows - self._sides[m])
        scores = trace.scores
        gains = (scores[..., CHOSEN] - scores[..., BEST] + scores[..., RIVALS]).mean(axis=(0, 1))
        self.gains += share * (gains - self.gains)

    def _solve(self, share: float) -> None:
        """Take some projected steps of each nurse in turn."""
        agency, weights = self.agency, self.weights.reshape(len(self.weights), -1).copy()
        first, convex = weights.copy(), np.tile(self._basis.convex, self.weights.shape[1])
        solve = signed_least_squares if agency.nurses or agency.windows else solve_rows
        ridge = _RIDGE if agency.nurses else 0
        pull = ridge * np.tile(self._basis.first_weights, self.weights.shape[1])
        for _ in range(1 if not agency.nurses else 4 if self._turn < 12 else 2):
            for m, gram in self._gram.items():
                moments = gram @ weights[m] + self._sides[m]
                moments += sum(slopes @ weights[j] for j, slopes in self._slopes[m].items())
                inertia = _INERTIA * share**2 * (1 + np.diag(gram))
                moments = moments + inertia * first[m] + pull
                weights[m] = solve(gram + np.diag(inertia + ridge), moments, convex)
        self.weights = weights.reshape(self.weights.shape)

    def run(self, rounds: int) -> Self:
        """Earlier rounds are forgotten quickly at first, and then ever more slowly."""
        agency = self.agency
        size, exploring = (48, _TEAM_EXPLORATION) if agency.nurses else (96, EXPLORATION)
        for turn in progress_bar("tuning", range(rounds), unit=" rounds"):
            if turn % _LIFE == 0:
                seeds = episode_seeds(Purpose.TUNING, 2 + self._rounds, size)
                agencies = myopic_starts(agency, seeds)
            share = 1 / (1 + self._turn / 4)
            self._add(explore(agencies, self.policy(rounds=0), DAYS, exploring, self._rng), share)
            self._solve(share)
            self._turn, self._rounds = self._turn + 1, self._rounds + 1
        return self
