"""A team's step as each nurse sees it: her own observation, and her bid for each referral."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..instances import Instance
from ..support.arrays import Array, Observation
from . import spaces
from .spaces import Referral
from .territories import calendar_grid, own_x, territories


def nurse_names(team: Instance) -> list[str]:
    return [f"nurse_{m}" for m in range(len(team.nurses) or 1)]


def bid_count(team: Instance) -> int:
    """Return S·W. A nurse bids 0 to pass, or s·W + t for day t in window s."""
    return calendar_grid(team)[1] * (spaces.choices(team) - 1)


def bid_masks(team: Instance, referrals: Array) -> Array:
    """(..., N, nurses, 1 + S·W) whether a nurse may make each bid. She may always bid 0."""
    legal = spaces.booking_masks(team, referrals)[..., 1:]
    days = legal.reshape(*legal.shape[:-1], -1, bid_count(team))
    return np.concatenate([np.ones_like(days[..., :1]), days], axis=-1)


def awarded(team: Instance, bids: Array, masks: Array) -> Array:
    """The team's action from (..., N, nurses) bids: the first bidder who covers a referral wins."""
    count = bid_count(team)
    days = spaces.choices(team) - 1
    if bids.min() < 0 or bids.max() > count:
        raise InputError(f"action entries must lie from 0 to {count}")
    # A day past the target counts as the target, so only the window's first day must be legal.
    first = np.maximum(bids - 1, 0) // days * days + 1
    valid = (bids > 0) & np.take_along_axis(masks, first[..., None], axis=-1)[..., 0]
    winner = valid.argmax(axis=-1)
    bid = np.take_along_axis(bids, winner[..., None], axis=-1)[..., 0]
    return np.asarray((winner * count + bid) * valid.any(axis=-1))


def as_bids(team: Instance, actions: Array) -> dict[str, Array]:
    """The bids that come to this action of the team."""
    nurse, bid = np.divmod(actions - 1, bid_count(team))
    return {name: (bid + 1) * (nurse == m) for m, name in enumerate(nurse_names(team))}


def joined(team: Instance, by_nurse: Mapping[str, Any]) -> Observation:
    """The team's observation from those of all its nurses."""
    if set(by_nurse) != set(nurse_names(team)):
        raise InputError(f"a team's policy needs the observations of all of {nurse_names(team)}")
    ordered = [by_nurse[name] for name in nurse_names(team)]
    x = np.stack([hers["x"] for hers in ordered], axis=-5 - bool(team.windows))
    return {**ordered[0], "x": x if team.nurses else ordered[0]["x"]}


def own_bids(
    team: Instance,
    nurse: int,
    decide: Callable[[Observation], Array],
    batch: Observation,
    offered: Array | None = None,
) -> Array:
    """Return a nurse's (B, N) bids for the `offered` referrals, by default all.

    `decide` is a policy for her own instance, and is shown only the referrals that she covers.
    """
    territory = territories(team)[nurse]
    rows = batch["referrals"].astype(np.intp)
    nurse_instance = territory.instance
    cells = (rows[..., Referral.SERVICE], rows[..., Referral.REGION])
    mine = (
        (rows[..., Referral.PRESENT] > 0)
        & territory.covers[cells]
        & (True if offered is None else offered)
    )
    place = mine.cumsum(axis=1) - 1
    i, n = np.nonzero(mine & (place < nurse_instance.max_referrals))
    local = tuple(territory.local[cells][i, n].T)
    y = np.zeros((len(rows), *nurse_instance.arrival_rate.shape), np.int16)
    np.add.at(y, (i, *local), 1)
    referrals = np.zeros((len(rows), nurse_instance.max_referrals, rows.shape[2]), np.float32)
    referrals[i, place[i, n]] = spaces.referral_features(nurse_instance)[local]
    x = np.ascontiguousarray(own_x(batch["x"], nurse, territory))
    chosen = decide({"x": x, "y": y, "referrals": referrals})[i, place[i, n]]
    window, wait = np.divmod(chosen - 1, spaces.choices(nurse_instance) - 1)
    bids = np.zeros(mine.shape, np.int64)
    bids[i, n] = (territory.windows[window] * (spaces.choices(team) - 1) + wait + 1) * (chosen > 0)
    return bids
