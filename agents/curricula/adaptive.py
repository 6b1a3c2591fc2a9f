"""The arms that adapt to the episodes of training: level replay, and learning progress."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean

import numpy as np

from hrsp_gym.errors import InputError, check_count
from hrsp_gym.instances import Instance
from hrsp_gym.support.arrays import Array

from .episodes import Episode
from .ladder import Gaps, Ladder


def _check_share(name: str, value: float) -> None:
    if not 0 <= value <= 1:
        raise InputError(f"{name} must lie from 0 to 1, not {value!r}")


class LevelReplay:
    """Prioritised level replay (Jiang, Grefenstette and Rocktäschel, 2021). A level is an instance.

    A kept level is replayed with the chance (1 − ρ)·S + ρ·C. S is proportional to its rank by the
    learner's latest score, to the power of −1 / `temperature`. C is proportional to the number of
    draws since it was last played. New levels come from all rungs alike. The learner must report
    scores.

    Args:
        replay_chance: The share of the draws that replay a level, once half of the room is filled.
        capacity: How many levels are kept. A new one with a higher score ousts the least likely.
        temperature: The lower it is, the more the highest scores are preferred.
        staleness: The weight ρ.

    Raises:
        InputError: If an argument is out of range.
    """

    def __init__(
        self,
        replay_chance: float = 0.5,
        capacity: int = 32,
        temperature: float = 0.3,
        staleness: float = 0.3,
    ) -> None:
        _check_share("replay_chance", replay_chance)
        _check_share("staleness", staleness)
        check_count("capacity", capacity)
        if not temperature > 0:
            raise InputError(f"temperature must be positive, not {temperature!r}")
        self._replay_chance = replay_chance
        self._capacity = capacity
        self._temperature = temperature
        self._staleness = staleness
        self._scores: dict[Instance, float] = {}
        self._last_draws: dict[Instance, int] = {}
        self._draws = 0

    def _chances(self) -> Array:
        ranks = 1 + np.argsort(np.argsort([-s for s in self._scores.values()], kind="stable"))
        by_score = ranks ** (-1 / self._temperature)
        ages = np.array([self._draws - self._last_draws[level] for level in self._scores])
        by_age = ages / ages.sum() if ages.any() else 1 / len(ages)
        return np.asarray(
            (1 - self._staleness) * by_score / by_score.sum() + self._staleness * by_age
        )

    def draw(self, ladder: Ladder, rng: np.random.Generator) -> Instance:
        """Return the instance of the next episodes, as any `Sampler` does."""
        self._draws += 1
        if 2 * len(self._scores) < self._capacity or rng.random() >= self._replay_chance:
            return ladder.draw(int(rng.integers(len(ladder))), rng)
        level = list(self._scores)[rng.choice(len(self._scores), p=self._chances())]
        self._last_draws[level] = self._draws
        return level

    def observe(self, ladder: Ladder, episodes: Sequence[Episode]) -> None:
        """Take note of finished episodes."""
        scores: dict[Instance, list[float]] = defaultdict(list)
        for episode in episodes:
            if episode.score is not None:
                scores[episode.instance].append(episode.score)
        if not scores and not self._scores:
            raise InputError(
                "level replay needs the learner's scores. stable-baselines3's PPO and A2C give "
                'them; with interface="gymnasium", call envs.report_scores after each rollout.'
            )
        for level, level_scores in scores.items():
            self._keep(level, fmean(level_scores))

    def _keep(self, level: Instance, score: float) -> None:
        if level not in self._scores and len(self._scores) == self._capacity:
            least = list(self._scores)[self._chances().argmin()]
            if self._scores[least] >= score:
                return
            del self._scores[least], self._last_draws[least]
        self._scores[level] = score
        self._last_draws.setdefault(level, self._draws)

    def update(self, ladder: Ladder, done: float, gaps: Gaps) -> None:
        """Do nothing, since this arm needs no measurements at checkpoints."""


def success_rate(episode: Episode) -> float:
    """Return the share saved of what rejecting every referral would be expected to cost."""
    instance = episode.instance
    rejecting = episode.days * float(instance.rejection_cost @ instance.arrival_rate.sum(axis=1))
    if not rejecting:
        raise InputError("learning progress is measured against rejections, which are free here")
    return max(1 + episode.total_reward / rejecting, 0.0)


class LearningProgress:
    """Sampling by learning progress (Kanitscheider et al., 2021). A task is a rung of the ladder.

    Each rung has a fast moving average of its success rate, and a slow average of the fast one. Its
    progress is the distance between the two, after low rates have been stretched. A rung is drawn
    in proportion to the sigmoid of its progress's z-score. The success rate of a training episode
    is the share that it saves of the expected cost of rejecting every referral, and at least 0.

    Args:
        smoothing: The weight of a new value in both moving averages.
        stretch: A rate p becomes (1 − θ)·p / (p + θ·(1 − 2p)) for this θ. At 0.5 it stays as it is.

    Raises:
        InputError: If an argument is not between 0 and 1.
    """

    def __init__(self, smoothing: float = 0.1, stretch: float = 0.1) -> None:
        if not (0 < smoothing < 1 and 0 < stretch < 1):
            raise InputError("smoothing and stretch must lie strictly between 0 and 1")
        self._smoothing = smoothing
        self._stretch = stretch
        self._rungs: dict[str, int] = {}
        self._averages: dict[int, tuple[float, float]] = {}

    def _chances(self, rungs: int) -> Array:
        if len(self._averages) < rungs:
            return np.full(rungs, 1 / rungs)
        rates = np.array([self._averages[rung] for rung in range(rungs)])
        theta = self._stretch
        fast, slow = ((1 - theta) * rates / (rates + theta * (1 - 2 * rates))).T
        progress = abs(fast - slow)
        weights = 1 / (1 + np.exp((progress.mean() - progress) / (progress.std() or 1)))
        return np.asarray(weights / weights.sum())

    def draw(self, ladder: Ladder, rng: np.random.Generator) -> Instance:
        """Return the instance of the next episodes, as any `Sampler` does."""
        rung = int(rng.choice(len(ladder), p=self._chances(len(ladder))))
        instance = ladder.draw(rung, rng)
        self._rungs[instance.digest] = rung
        return instance

    def observe(self, ladder: Ladder, episodes: Sequence[Episode]) -> None:
        """Take note of finished episodes."""
        rates: dict[str, list[float]] = defaultdict(list)
        for episode in episodes:
            rates[episode.instance.digest].append(success_rate(episode))
        for digest, successes in rates.items():
            rung = self._rungs[digest]
            rate = fmean(successes)
            fast, slow = self._averages.get(rung, (rate, rate))
            fast += self._smoothing * (rate - fast)
            self._averages[rung] = fast, slow + self._smoothing * (fast - slow)

    def update(self, ladder: Ladder, done: float, gaps: Gaps) -> None:
        """Do nothing, since this arm needs no measurements at checkpoints."""
