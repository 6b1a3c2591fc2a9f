"""One policy's result, and how it differs from the reference's."""

import math
from collections.abc import Callable, Sequence
from dataclasses import field, replace
from functools import partial
from typing import Any

import numpy as np

from ..instances import Instance
from ..process.dynamics import COST, GAP
from ..process.parts import PART_NAMES, PRICED, cost_parts
from ..process.state import COST_PARTS
from ..support.arrays import Array
from ..support.validation import Measure, Number, validated
from .episodes import Outcome
from .fairness import COUNTS, Fairness
from .statistics import (
    UNDEFINED,
    Estimate,
    estimate,
    paired_gap,
    paired_ratios,
    paired_saving,
    resampled_saving,
    with_seeds,
)


@validated
class Score:
    """One policy's result. For percentages, positive is better and NaN is undefined.

    Args:
        value: The mean discounted cost.
        value_se: Its standard error.
        gap_percent: The paper's statistic: the mean, over start states, of the percent saved on
            the reference.
        gap_se: Its standard error.
        gap_low: The lower end of its 95% interval.
        gap_high: The upper end.
        rejection_hours: The expected hours of care that were rejected, as a mean over the days,
            without discounting.
        diversion_hours: The mean daily hours of diverted visits.
        overtime_hours: The mean daily hours of overtime.
        travel_hours: The mean daily hours of travel.
        tour_hours: The mean daily hours of visits and travel.
        rejection_cost: The part of `value` that rejections make up.
        diversion_cost: The part that diversions make up.
        overtime_cost: The part that overtime makes up.
        travel_cost: The part that travel makes up.
        employment_cost: The part that a team's wages make up.
        seconds_per_decision: The time for a batch of up to 25 states, divided by their number.
        values: The discounted cost from each start state.
        saving_percent: The percent saved on the reference's mean cost.
        saving_se: Its standard error.
        saving_low: The lower end of its 95% interval.
        saving_high: The upper end.
        fairness: Who was accepted, and who diverted. None in a file from before format version 3.
        inexact_days: How many days, in all episodes, passed the limits of exact routing.
        routing_gap: The most by which `value` would be lower with the best routes on those days.
        variant_cost: The part of `value` that a variant adds to the plain problem's cost.
        episodes: By name, a figure for each episode: the six parts of the cost, the four daily
            hours, and the counts `referrals`, `accepted`, `wait_days`, `visits_served` and
            `visits_diverted`. It is empty in a file from before format version 6.
        saving_without_wages_percent: The percent saved on the reference's mean cost, with the
            wages taken out of both. It is NaN where nobody pays wages.
        saving_without_wages_se: Its standard error.
        saving_without_wages_low: The lower end of its 95% interval.
        saving_without_wages_high: The upper end.
        seeds: For a policy that was given as a list, the `Score` of each training seed. The other
            figures are then means over them, and intervals and errors include their spread.
    """

    value: Number
    value_se: Number
    gap_percent: Measure
    gap_se: Measure
    gap_low: Measure
    gap_high: Measure
    rejection_hours: Number
    diversion_hours: Number
    overtime_hours: Number
    travel_hours: Number
    tour_hours: Number
    rejection_cost: Number
    diversion_cost: Number
    overtime_cost: Number
    travel_cost: Number
    employment_cost: Number
    seconds_per_decision: Number
    values: tuple[Number, ...]
    saving_percent: Measure = math.nan
    saving_se: Measure = math.nan
    saving_low: Measure = math.nan
    saving_high: Measure = math.nan
    fairness: Fairness | None = None
    inexact_days: int = 0
    routing_gap: Number = 0.0
    variant_cost: Number = 0.0
    episodes: dict[str, tuple[Number, ...]] = field(default_factory=dict)
    saving_without_wages_percent: Measure = math.nan
    saving_without_wages_se: Measure = math.nan
    saving_without_wages_low: Measure = math.nan
    saving_without_wages_high: Measure = math.nan
    seeds: tuple["Score", ...] = ()


PART_COSTS = [f"{name}_cost" for name in (*PART_NAMES, "variant")]
_PARTS = ("percent", "se", "low", "high")


def estimate_fields(prefix: str, found: Estimate) -> dict[str, Any]:
    return {f"{prefix}_{part}": value for part, value in zip(_PARTS, found, strict=True)}


def estimate_of(result: Score, prefix: str) -> Estimate:
    """`prefix` is "gap", "saving" or "saving_without_wages"."""
    return Estimate(*(getattr(result, f"{prefix}_{part}") for part in _PARTS))


def cost_of(result: Score) -> Estimate:
    """Return the mean cost with its interval."""
    return with_seeds(estimate(np.array(result.values)), [seed.value for seed in result.seeds])


def _paired(
    statistic: Callable[[Score, Score], Estimate], result: Score, reference: Score
) -> Estimate:
    """Return a comparison, whose interval includes the spread over the training seeds of both."""
    found = statistic(result, reference)
    if result is reference:
        return found
    found = with_seeds(found, [statistic(seed, reference).mean for seed in result.seeds])
    return with_seeds(found, [statistic(result, seed).mean for seed in reference.seeds])


def _gap(result: Score, reference: Score) -> Estimate:
    return paired_gap(np.array(result.values), np.array(reference.values))


def _saving(result: Score, reference: Score, without_wages: bool = False) -> Estimate:
    costs = np.array([result.values, reference.values])
    if without_wages:
        wages = [side.episodes.get("employment_cost") for side in (result, reference)]
        if not all(wages) or not np.any(np.array(wages)):
            return UNDEFINED
        costs -= np.array(wages)
    statistic = resampled_saving if result.seeds or reference.seeds else paired_saving
    return statistic(*costs)


def compared(result: Score, reference: Score) -> Score:
    """Return a score with the fields that follow from its episodes' costs and the reference's."""
    statistics: dict[str, Callable[[Score, Score], Estimate]] = {
        "gap": _gap,
        "saving": _saving,
        "saving_without_wages": partial(_saving, without_wages=True),
    }
    fields: dict[str, Any] = {}
    for prefix, statistic in statistics.items():
        fields |= estimate_fields(prefix, _paired(statistic, result, reference))
    result = replace(result, seeds=tuple(compared(seed, reference) for seed in result.seeds))
    cost = cost_of(result)
    return replace(result, value=cost.mean, value_se=cost.se, **fields)


def pooled(seeds: Sequence[Score], fairness: Fairness) -> Score:
    """Return the mean of one policy's training seeds, which is not yet `compared`."""

    def mean(figures: list[Any]) -> Any:
        return np.mean(figures, axis=0).tolist()

    first = seeds[0]
    names = [
        "value",
        "values",
        "seconds_per_decision",
        "routing_gap",
        *PART_COSTS,
        *COST_PARTS[1:-1],
    ]
    return replace(
        first,
        **{name: mean([getattr(seed, name) for seed in seeds]) for name in names},
        episodes={name: mean([seed.episodes[name] for seed in seeds]) for name in first.episodes},
        inexact_days=sum(seed.inexact_days for seed in seeds),
        fairness=fairness,
        seeds=tuple(seeds),
    )


def score(
    instance: Instance,
    outcome: Outcome,
    days: int,
    fairness: Fairness | None = None,
    counts: Array | None = None,
) -> Score:
    """Return a score that is not yet `compared`. `counts` are the (5, episodes) `COUNTS`."""
    values = outcome.values
    hours = outcome.daily[1:].mean(axis=1)
    parts = [*cost_parts(instance, outcome.discounted).T, values - outcome.discounted[COST]]
    costs = dict(zip(PART_COSTS, parts, strict=True))
    episodes = costs | dict(zip(COST_PARTS[PRICED], outcome.daily[PRICED], strict=True))
    episodes |= {} if counts is None else dict(zip(COUNTS, counts, strict=True))
    return Score(
        value=values.mean(),
        value_se=0,
        **estimate_fields("gap", UNDEFINED),
        rejection_hours=hours[0],
        diversion_hours=hours[1],
        overtime_hours=hours[2],
        travel_hours=hours[3],
        tour_hours=hours[4],
        **{name: by_episode.mean() for name, by_episode in costs.items()},
        seconds_per_decision=outcome.seconds / (len(values) * days),
        values=tuple(values.tolist()),
        fairness=fairness,
        inexact_days=int(outcome.inexact_days.sum()),
        routing_gap=outcome.discounted[GAP].mean(),
        episodes={name: tuple(by_episode.tolist()) for name, by_episode in episodes.items()},
    )


def _measures(result: Score) -> dict[str, tuple[Array, Array]]:
    """Return each measure's numerators and denominators, by episode."""
    each = {name: np.array(by_episode) for name, by_episode in result.episodes.items()}
    ones = np.ones(len(result.values))
    found = {"cost": (np.array(result.values), ones)}
    if not each:
        return found
    visits = each["visits_served"] + each["visits_diverted"]
    return (
        found
        | {name: (each[name], ones) for name in PART_COSTS}
        | {
            "accepted_percent": (100 * each["accepted"], each["referrals"]),
            "wait_days": (each["wait_days"], each["accepted"]),
            "diverted_percent": (100 * each["visits_diverted"], visits),
            "overtime_hours": (each["overtime_hours"], ones),
        }
    )


def differences(result: Score, reference: Score) -> dict[str, tuple[float, Estimate]]:
    """Return each measure's value, and its paired difference from the reference's."""
    scores = result, reference, *result.seeds, *reference.seeds
    measures = {id(side): _measures(side) for side in scores}

    def difference(name: str, mine: Score, theirs: Score) -> Estimate:
        return paired_ratios(measures[id(mine)][name], measures[id(theirs)][name])

    return {
        name: (
            float(part.sum() / whole.sum()) if whole.any() else math.nan,
            _paired(partial(difference, name), result, reference),
        )
        for name, (part, whole) in measures[id(result)].items()
    }


def all_compared(scores: dict[str, Score], reference: str) -> dict[str, Score]:
    return {name: compared(result, scores[reference]) for name, result in scores.items()}
