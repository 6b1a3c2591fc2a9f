"""Tune `alp-load`: the values, and for a team the neighbours' credit and the roster.

The number of rounds and of races is bounded, so the time grows as a day of the team does.
"""

from typing import Any

import numpy as np

from hrsp_gym.errors import check_count
from hrsp_gym.features.shares import Roster, checked_roster, neighbours, shares_of
from hrsp_gym.instances import Instance
from hrsp_gym.process.setting import Setting
from hrsp_gym.process.staff import staff_of

from ..tuning.halving import Trials
from ..tuning.store import Entry, tuned
from .fit import Fit
from .policy import LoadALP, basis_of

_CREDITS = (0.25, 1.0)
# The shares by which the weights may move towards the nurses' mean, and an hour's price may change.
_BLENDS, _PRICE_CHANGES = (0, 0.4, 0.8), (0, -0.025, 0.025)
# About so many nurses in all play a block of tuning episodes.
_BLOCK_NURSES = 48
# How often the roster may shrink, how many nurses are tried each time, and how many refitted.
_ROSTER_CHANGES, _WEAKEST, _REFITTED = 4, 4, 2
# Values that were fitted with a nurse overstate her worth, by up to about this share of her wage.
_OVERSTATED = 0.3


def _best(fits: list[Fit], trials: Trials) -> Fit:
    field = {fit.policy(): fit for fit in fits}
    return field[trials.halve(list(field), blocks=8, first=2)]


def _smaller_rosters(fit: Fit) -> list[Roster]:
    """Without one of the weakest nurses, or without several who share no regions.

    A nurse's gain takes her neighbours' bids as they are, though they would rise if she left. So
    one who earns her wage by that measure stays.
    """
    wages, roster = staff_of(fit.agency).wages, fit.roster
    weak = [m for m in roster if wages[m] > max(fit.gains[m], 0)]
    weak.sort(key=lambda m: fit.gains[m] - wages[m])
    near, apart = neighbours(fit.agency, shares_of(fit.agency, roster)) > 0, list[int]()
    for m in weak:
        if not near[m, apart].any():
            apart.append(m)
    groups = [*([m] for m in weak[:_WEAKEST]), apart[: len(apart) // 2], apart]
    smaller = (tuple(m for m in roster if m not in gone) for gone in groups if gone)
    return list(dict.fromkeys(smaller))


def _promising(fit: Fit, trials: Trials) -> list[Roster]:
    """The smaller rosters that may win, once their values are fitted anew."""
    if not (rosters := _smaller_rosters(fit)):
        return []
    field = [LoadALP(fit.agency, fit.weights, 1, roster, 1) for roster in (fit.roster, *rosters)]
    now, *costs = trials.costs(field, 1).mean(axis=1) / trials.horizon
    wages = [staff_of(fit.agency).wages[list(roster)].sum() for roster in (fit.roster, *rosters)]
    hopes = np.subtract(costs, now) - _OVERSTATED * np.subtract(wages[0], wages[1:])
    return [rosters[i] for i in np.argsort(hopes)[:_REFITTED] if hopes[i] < 0]


def tune_team(team: Instance, rounds: int = 60) -> Entry:
    """All on the tuning seeds. `rounds` are those that follow the choice of the roster."""
    trials = Trials(team, max(_BLOCK_NURSES // len(team.nurses), 2), 100)
    fit = _best([Fit(team, credit).run(12) for credit in _CREDITS], trials)
    for _ in range(_ROSTER_CHANGES):
        rivals = [fit.with_roster(roster).run(12) for roster in _promising(fit, trials)]
        if (best := _best([fit, *rivals], trials)) is fit:
            break
        fit = best
    fit.run(rounds)
    # Nurses who are alike gain by sharing what they have learned.
    mean = fit.weights[list(fit.roster) or [0]].mean(axis=0)
    field = [fit.policy(fit.weights + part * (mean - fit.weights)) for part in _BLENDS]
    weights, hour = trials.halve(field, blocks=8, first=2).weights, basis_of(team).one_hour
    field = [fit.policy(weights + change * hour) for change in _PRICE_CHANGES]
    weights = trials.halve(field, blocks=8, first=2).weights
    return {"weights": weights.round(4).tolist(), "roster": list(fit.roster)}


def load_entry(agency: Instance) -> Entry:
    """Tune afresh."""
    if agency.nurses:
        return tune_team(agency)
    return {"weights": Fit(agency).run(60 if agency.windows else 90).weights[0].round(5).tolist()}


def _make(env: Setting, weights: Any, **options: Any) -> LoadALP:
    if weights is not None:
        return LoadALP(env, weights, **options)
    return tuned("alp-load", env.instance, lambda e: LoadALP(env, **e | options), load_entry)


def make_load_alp(env: Setting, weights: Any = None, beam_width: int = 16) -> LoadALP:
    check_count("beam_width", beam_width, most=1024)
    return _make(env, weights, beam_width=beam_width)


def make_team_load_alp(env: Setting, weights: Any = None, roster: Any = None) -> LoadALP:
    """With `weights` nothing is tuned, and by default everyone is employed."""
    given = {} if roster is None else {"roster": checked_roster(env.instance, roster)}
    return _make(env, weights, **given)
