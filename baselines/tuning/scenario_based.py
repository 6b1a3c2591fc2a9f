"""The choice of the scenario-based policy's threshold."""

from hrsp_gym.instances import Instance

from ..scenario_based import SCENARIOS, ScenarioBased
from .racing import race


def _best(instance: Instance, candidates: list[ScenarioBased]) -> ScenarioBased:
    # Days after the 150th carry too little weight to pay for.
    return candidates[race(instance, candidates, rounds=(4, 4, 8, 16), confidence=2.5, days=150)]


def tune_scenario_based(instance: Instance) -> ScenarioBased:
    """Algorithm 2's best threshold of 0, 10, ..., 100, unless `must_fit` beats it.

    Algorithm 2 looks a week ahead, which is too short to fill the calendar when visits are days
    apart. It then hardly rejects at any threshold, and the stricter rule does much better.
    """
    printed = _best(instance, [ScenarioBased(instance, t) for t in range(0, SCENARIOS + 1, 10)])
    strict = [ScenarioBased(instance, threshold, must_fit=True) for threshold in (0, 10, 40)]
    return _best(instance, [printed, *strict])
