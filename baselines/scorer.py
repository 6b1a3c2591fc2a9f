"""Scores from the user's own loop."""

import dataclasses
from typing import Any

import gymnasium as gym

from hrsp_gym.adapters.variant_players import Wrap
from hrsp_gym.errors import InputError, doubt, doubts_kept_in
from hrsp_gym.evaluation import Protocol, Report
from hrsp_gym.evaluation.episodes import Outcome
from hrsp_gym.evaluation.protocol import check_names, report_of, results_of
from hrsp_gym.evaluation.recording import LATE_EPISODE, LATE_RESET, Recording
from hrsp_gym.instances import InstanceLike, load_instance
from hrsp_gym.instances.io import label_of
from hrsp_gym.support.meter import counting_on
from hrsp_gym.support.parallel import Runner

from .comparison import baselines_for, is_tuned, with_reference
from .names import make_policy, resolve


class Scorer:
    """Scores whatever plays its environments: any model, behind any wrappers, in any loop.

    It records the true costs inside your wrappers, and never looks at the model. The report is the
    one that `evaluate` gives for the same actions. A scorer is for one policy.

    Args:
        instance: A name, the path of a TOML file, or an `Instance`.
        reference: The policy to compare with, by a name that `make_policy` takes. By default it is
            "alp", and the report has a row for "alp-load" too.
        episodes: The number of start states.
        warm_up_days: Days under Myopic that lead to each start state; 0 starts empty.
        days: Scored days in each episode. Short ones favour a policy that accepts too many.
        seed: The seed that chooses the patients.
        wrap: A function that makes a variant of the problem, as in `evaluate`. `make` then gives
            the variant, whose `reset` must clear whatever it remembers of an episode.
        tune: False leaves the baselines untuned on the variant, as in `evaluate`.

    Attributes:
        instance: The problem.
        protocol: `episodes`, `warm_up_days`, `days` and `seed`, as a `Protocol`.

    Raises:
        InputError: If an argument is wrong.

    Examples:
        >>> scorer = Scorer("base", episodes=3, days=30)
        >>> env = scorer.make("HRSPCompact-v0")
        >>> while not scorer.done:
        ...     (obs, info), truncated = env.reset(), False
        ...     while not truncated:
        ...         obs, reward, terminated, truncated, info = env.step(0)
        >>> scorer.report("nobody").policies["nobody"].saving_high < 0
        True
    """

    def __init__(
        self,
        instance: InstanceLike = "base",
        *,
        reference: str | None = None,
        episodes: int = 25,
        warm_up_days: int = 20,
        days: int = 365,
        seed: int = 0,
        wrap: Wrap | None = None,
        tune: bool | None = None,
    ) -> None:
        self._tunes = is_tuned(wrap, tune)
        self.protocol = Protocol(episodes=episodes, warm_up_days=warm_up_days, days=days, seed=seed)
        self.instance, self._label = load_instance(instance), label_of(instance)
        self._baselines, self._reference = with_reference({}, reference)
        resolve(self._reference)
        # The warm-up is our own use of the model, and not that of an entry to the suite.
        with counting_on(None):
            myopic = make_policy("myopic", self.instance)
        self._recording = Recording(self.instance, self.protocol, myopic, wrap)
        # The name in the first report, and the resets that had come too late by then.
        self._reported: tuple[str, set[str]] | None = None
        self._asked_again = False

    def make(self, id: str = "HRSP-v0", **options: Any) -> gym.Env[Any, Any]:
        """An environment whose episodes are scored. Put your own wrappers around it.

        Each reset goes to the next start state, whatever its seed. An episode counts from its
        first step, and must then be played until it is truncated. Once all are begun, further
        ones are not scored. Several environments share the episodes, also in worker processes.
        A copy, such as a planner makes, is not scored and meets patients of its own.
        For PettingZoo, pass the scorer to `hrsp_gym.pettingzoo.parallel_env` or `env`.

        Args:
            id: Any of our environments' ids.
            **options: Those of `gym.make`, such as `masks` or `observation="cells"`.

        Returns:
            A Gymnasium environment.

        Raises:
            InputError: If the id or an option asks for another instance or length of episode.
        """
        return self._recording.make(id, options)

    @property
    def done(self) -> bool:
        """Whether every episode has ended."""
        self._asked_again = self._reported is not None
        return self._recording.ledger.done

    def _check_one_policy(self, name: str) -> None:
        """A second policy finds every episode taken, and would get the first one's score."""
        ledger, cure = self._recording.ledger, "Make a new Scorer for each policy."
        first, resets = self._reported or (name, ledger.marks(LATE_RESET))
        if ledger.marks(LATE_RESET) - resets or (self._asked_again and name != first):
            raise InputError(
                f"this Scorer was played again after it had scored {first!r}, and it holds only "
                f"those first episodes. {cure}"
            )
        if self._asked_again or len(ledger.marks(LATE_EPISODE)) >= self.protocol.episodes:
            doubt(
                f"this Scorer was played on after its {self.protocol.episodes} episodes, and its "
                "report is of those first ones, whichever policy played them",
                cure,
            )
        self._reported, self._asked_again = (first, resets), False

    def report(
        self, name: str = "policy", *, deterministic: bool = True, allow_doubts: bool = False
    ) -> Report:
        """Compare the episodes that were played with the reference's, on the same patients.

        Args:
            name: The name that the policy gets in the report.
            deterministic: Pass False if your loop sampled its actions. It is only recorded.
            allow_doubts: Whether to report although many further episodes were played, as a second
                policy would have. The report then records that.

        Returns:
            A `Report`. Its `seconds_per_decision` is what your loop took between the steps.

        Raises:
            InputError: If an episode is missing, was cut short or was changed, or if the scorer
                was played again. It says which.
        """
        check_names([name])
        if name == self._reference:
            raise InputError(f"{name!r} is the name of the reference; choose another")
        played = self._recording.result()
        doubts: list[str] = []
        with doubts_kept_in(doubts if allow_doubts else None):
            self._check_one_policy(name)
        problem = self.instance
        protocol = self.protocol
        variant = self._recording.variant()
        named = {label: label for label in self._baselines if label != name}
        with counting_on(None):
            tune_on = variant if self._tunes else None
            baselines, tuned = baselines_for(named, problem, tune_on, protocol, Runner())
        results = {name: played._replace(doubts=tuple(doubts))}
        warm_up = self._recording.warm_up
        results |= results_of(problem, baselines, warm_up, protocol, Runner(), variant=variant)
        report = report_of(
            self._label, problem, results, self._reference, protocol, deterministic, variant
        )
        return dataclasses.replace(report, tuned=tuned)


def outcome_of(scorer: Scorer) -> Outcome:
    """The costs alone, for which the reference need not play."""
    return scorer._recording.result().outcome  # noqa: SLF001
