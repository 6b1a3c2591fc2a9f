"""From the agencies' patient lists to observations and masks, and back to a list of referrals."""

from ..routing import DONE, DUE, INFINITY, REGION, TYPE
from ..support.arrays import Array
from ..support.jit import inner, kernel
from .dynamics import DECIDED, PATIENTS, REFERRALS, Batch


@inner
def clear(values: Array) -> None:
    for j in range(len(values)):
        values[j] = 0


@kernel
def observe(
    batch: Batch, features: Array, x: Array, y: Array, rows: Array, first: int, last: int
) -> None:
    """Write the observations. `features` (K, L, F) has the row of each kind of referral.

    `x` has a row for each calendar of each agency.
    """
    calendars = batch.clock.shape[1] - PATIENTS
    clear(x[first * calendars : last * calendars].reshape(-1))
    clear(y[first:last].reshape(-1))
    clear(rows[first:last].reshape(-1))
    for i in range(first, last):
        for calendar in range(calendars):
            row = i * calendars + calendar
            for n in range(batch.clock[i, PATIENTS + calendar]):
                patient = batch.patients[row, n]
                x[row, patient[DUE], patient[TYPE], patient[REGION], patient[DONE]] += 1
        decided = batch.clock[i, DECIDED]
        for n in range(decided, batch.clock[i, REFERRALS]):
            kind = batch.referrals[i, n, TYPE]
            region = batch.referrals[i, n, REGION]
            y[i, kind, region] += 1
            for f in range(features.shape[2]):
                rows[i, n - decided, f] = features[kind, region, f]


@kernel
def write_masks(legal: Array, batch: Batch, masks: Array) -> None:
    """(B, rows, choices) the `legal` (K, L, choices) ones for the referrals still undecided."""
    for i in range(masks.shape[0]):
        for row in range(masks.shape[1]):
            n = batch.clock[i, DECIDED] + row
            mask = masks[i, row]
            if n < batch.clock[i, REFERRALS]:
                legal_choices = legal[batch.referrals[i, n, TYPE], batch.referrals[i, n, REGION]]
                for choice in range(len(mask)):
                    mask[choice] = legal_choices[choice]
            else:
                for choice in range(len(mask)):
                    mask[choice] = choice == 0


@inner
def list_referrals(y: Array, rows: Array) -> int:
    """Write (type, region, 0) for each referral, in the order of the action; return how many."""
    n = 0
    for kind in range(y.shape[0]):
        for region in range(y.shape[1]):
            for _ in range(y[kind, region]):
                rows[n, 0] = kind
                rows[n, 1] = region
                rows[n, 2] = 0
                n += 1
    return n


@inner
def copy_values(source: Array, target: Array) -> None:
    for j in range(len(source)):
        target[j] = source[j]


@inner
def next_referral(distance: Array, rows: Array) -> int:
    """Return the nearest of `list_referrals`' rows that is not yet decided, and mark it as such."""
    nearest = INFINITY
    n = 0
    for row in range(len(rows)):
        if not rows[row, 2] and distance[rows[row, REGION]] < nearest:
            nearest = distance[rows[row, REGION]]
            n = row
    rows[n, 2] = 1
    return n
