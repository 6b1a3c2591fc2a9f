"""Who is credited with a step's choices: a table of prices, added up for each nurse."""

from ..routing import TYPE
from ..support.arrays import Array
from ..support.jit import kernel
from .dynamics import DECIDED, REFERRALS, Batch, calendar_of
from .staff import Staff

# The key in `info` of each nurse's own reward.
NURSE_REWARDS = "nurse_rewards"


@kernel
def price_choices(
    prices: Array, staff: Staff, batch: Batch, actions: Array, most: int, sums: Array
) -> None:
    """Add up the prices of the next `most` choices, which `prices` has by type and first day.

    `sums` (B, M + 1) has a column for each nurse's bookings. Its last is for the rejections, whose
    day is 0.
    """
    for i in range(len(actions)):
        decided = batch.clock[i, DECIDED]
        for n in range(min(most, batch.clock[i, REFERRALS] - decided)):
            referral = batch.referrals[i, decided + n]
            calendar = calendar_of(staff, referral, actions[i, n])
            if calendar < 0:
                sums[i, sums.shape[1] - 1] += prices[referral[TYPE], 0]
            else:
                day = actions[i, n] - calendar * staff.days
                sums[i, calendar // staff.windows] += prices[referral[TYPE], day]
