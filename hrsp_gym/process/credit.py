"""Each nurse's own reward: the rejection cost of the patients whom she takes, less her day's cost.

These add up to the reward plus the cost of rejecting all of the day's referrals, which no action
changes.
"""

from ..routing import TYPE
from ..support.arrays import Array
from ..support.jit import kernel
from .dynamics import REFERRALS, Batch, calendar_of
from .staff import Staff

# Their key in `info`.
NURSE_REWARDS = "nurse_rewards"


@kernel
def credit_bookings(
    rejection_cost: Array, staff: Staff, batch: Batch, actions: Array, rewards: Array
) -> None:
    """Add to `rewards` (B, M or more) what the day's bookings save in rejections.

    A lone nurse has no bill of her own. She pays the agency's, rejections included, and so is
    credited with those too.
    """
    for i in range(len(actions)):
        for n in range(batch.clock[i, REFERRALS]):
            referral = batch.referrals[i, n]
            calendar = calendar_of(staff, referral, actions[i, n]) if len(batch.bills) else 0
            if calendar >= 0:
                rewards[i, calendar // staff.windows] += rejection_cost[referral[TYPE]]
