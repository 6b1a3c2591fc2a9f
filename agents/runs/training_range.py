"""The range of instances that an agent was trained on, and what lies outside it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from hrsp_gym.instances import Instance, load_instance
from hrsp_gym.instances.quantities import quantities_of

from .settings import TrainSettings

Range = dict[str, list[float]]
# A quantity counts as outside once it passes an end of the range by this factor.
_SLACK = 1.25


def _measures(instance: Instance) -> dict[str, Any]:
    """Return one or more values of each quantity, under the words that a warning uses."""
    facts = quantities_of(instance)
    shifts = [nurse.shift or instance.shift for nurse in instance.nurses] or [instance.shift]
    depots = [nurse.depot for nurse in instance.nurses] or [0]
    trips = (instance.travel_hours + instance.travel_hours.T)[depots, 1:].min(axis=0)
    diversion, overtime, travel = facts.relative_prices
    return {
        "demand as a share of the shifts": facts.demand_hours.sum()
        / sum(shift.longest_hours for shift in shifts),
        "diversion price over rejection price": diversion,
        "overtime price over rejection price": overtime,
        "travel price over rejection price": travel,
        "hours of a regular shift": [shift.regular_hours for shift in shifts],
        "hours of a visit": instance.visit_hours,
        "mean number of visits": instance.mean_visits,
        "hours of a mean round trip": facts.region_shares @ trips,
        "number of nurses": len(shifts),
        "number of windows": len(instance.windows),
    }


def range_of(instances: Iterable[Instance]) -> Range:
    """Return the least and the greatest value of each quantity."""
    measures = list(map(_measures, instances))
    values = {name: np.hstack([measured[name] for measured in measures]) for name in measures[0]}
    return {name: [float(f"{x:.3g}") for x in (v.min(), v.max())] for name, v in values.items()}


def range_of_run(settings: TrainSettings, draws: int = 100) -> Range:
    """Return the range of a run's instance, or that of so many draws from each of its stages."""
    drawn = [stage(seed) for stage in settings.stages for seed in range(draws)]
    return range_of(drawn or [load_instance(settings.instance)])


def outside(trained: Mapping[str, Sequence[float]], instance: Instance) -> list[str]:
    """Return a phrase for each quantity of the instance that lies outside the range."""
    phrases = []
    for name, (least, most) in range_of([instance]).items():
        low, high = trained.get(name, (least, most))
        if most > high * _SLACK or least < low / _SLACK:
            span = f"{low:g}" if low == high else f"{low:g} to {high:g}"
            phrases.append(f"{name} is {most if most > high else least:g} (trained on {span})")
    return phrases
