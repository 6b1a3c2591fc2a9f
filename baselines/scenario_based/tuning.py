"""The choice of the scenario-based policy's threshold.

In the full race, every threshold plays up to 32 episodes of 150 days, with a margin of 2.5 standard
errors. The best then meets the stricter variants. In successive halving, all 14 candidates play
with 20 scenarios, on 6 to 48 episodes of 80 days.
"""

from hrsp_gym.errors import InputError
from hrsp_gym.instances import Instance
from hrsp_gym.process.setting import Setting

from ..tuning.halving import Trials, is_slow
from ..tuning.racing import race
from ..tuning.store import Entry, tuned
from .policy import SCENARIOS, ScenarioBased

_THRESHOLDS, _STRICT = range(0, SCENARIOS + 1, 10), (0, 10, 40)


def _best(instance: Instance, candidates: list[ScenarioBased]) -> ScenarioBased:
    # Days after the 150th carry too little weight to pay for.
    return candidates[race(instance, candidates, rounds=(4, 4, 8, 16), confidence=2.5, days=150)]


def _quickly(instance: Instance) -> ScenarioBased:
    """All candidates in one field, each with a fifth of the scenarios."""
    share = 5
    choices = [*((t, False) for t in _THRESHOLDS), *((t, True) for t in _STRICT)]
    field = [ScenarioBased(instance, t // share, SCENARIOS // share, 0, fit) for t, fit in choices]
    best = Trials(instance, episodes=6, days=80).halve(field, blocks=8)
    return ScenarioBased(instance, best.threshold * share, must_fit=best.must_fit)


def tune_scenario_based(instance: Instance, quick: bool = False) -> ScenarioBased:
    """Algorithm 2's best threshold of 0, 10, ..., 100, unless `must_fit` beats it.

    Algorithm 2 looks a week ahead, which is too short to fill the calendar when visits are days
    apart. It then hardly rejects at any threshold, and the stricter rule does much better.
    """
    if quick:
        return _quickly(instance)
    printed = _best(instance, [ScenarioBased(instance, t) for t in _THRESHOLDS])
    strict = [ScenarioBased(instance, threshold, must_fit=True) for threshold in _STRICT]
    return _best(instance, [printed, *strict])


def sb_entry(instance: Instance, quick: bool | None = None) -> Entry:
    """Tune afresh. By default the full race is run only where days are quick to simulate."""
    best = tune_scenario_based(instance, is_slow(instance) if quick is None else quick)
    return {"threshold": best.threshold, "must_fit": best.must_fit}


def make_scenario_based(
    env: Setting,
    threshold: int | None = None,
    scenarios: int = SCENARIOS,
    seed: int = 0,
    must_fit: bool | None = None,
) -> ScenarioBased:
    if threshold is None:
        if must_fit is not None:
            raise InputError("must_fit is tuned along with the threshold; give both or neither")
        ScenarioBased(env, 0, scenarios, seed)  # Wrong options are refused before tuning.
        best = tuned("sb", env.instance, lambda entry: ScenarioBased(env, **entry), sb_entry)
        threshold, must_fit = round(best.threshold * scenarios / SCENARIOS), best.must_fit
    return ScenarioBased(env, threshold, scenarios, seed, must_fit or False)
