"""Beam search over a day's referrals. A *plan* has decided some of them, and has a score.

What a plan holds, and how it is scored, is up to a *planner*, a named tuple with two methods:

    rank_choices(beam, plan, n, kept)    `offer` each choice for referral n after the plan
    extend(beam, place, plan, n)         write into `plan` the candidate that is ranked at `place`
"""

from typing import Any, NamedTuple

import numpy as np

from hrsp_gym.process.observation import clear, copy_values, list_referrals, next_referral
from hrsp_gym.support.arrays import Array
from hrsp_gym.support.jit import inner

# Columns of a candidate. TODAY is for the planner's own use.
SCORE, PARENT, CHOICE, TODAY = range(4)


class Beam(NamedTuple):
    """Room for the morning, which is plan 0, and for two generations of plans."""

    distance: Array  # (L,) referrals are decided by rising distance, and then in their order
    rows: Array  # (N, 3) the referrals
    chosen: Array  # (1 + 2·width, N) each plan's choices
    ranking: Array  # (width + 1, 4) the best candidates; the last row is overflow


def new_beam(width: int, referrals: int, distance: Array) -> Beam:
    rows, chosen = (
        np.empty((referrals, 3), np.int64),
        np.zeros((1 + 2 * width, referrals), np.int64),
    )
    return Beam(distance, rows, chosen, np.empty((width + 1, 4)))


@inner
def offer(ranking: Array, kept: int, score: float, parent: int, choice: int, today: float) -> int:
    """Insert a candidate among the `kept` best, and return how many there now are."""
    place = kept
    while place > 0 and ranking[place - 1, SCORE] > score:
        copy_values(ranking[place - 1], ranking[place])
        place -= 1
    row = ranking[place]
    row[SCORE], row[PARENT], row[CHOICE], row[TODAY] = score, parent, choice, today
    return min(kept + 1, len(ranking) - 1)


@inner
def search_day(planner: Any, beam: Beam, y: Array, rank: int) -> int:
    """Decide the referrals `y` from plan 0, and return the plan of that rank, where 0 is the best.

    If there was a referral, the best plan's score is left in the ranking's first row.
    """
    count, width, first, alive = list_referrals(y, beam.rows), len(beam.ranking) - 1, 0, 1
    clear(beam.chosen[0])
    for step in range(count):
        n, kept = next_referral(beam.distance, beam.rows[:count]), 0
        for plan in range(first, first + alive):
            kept = planner.rank_choices(beam, plan, n, kept)
        first, alive = 1 + width * (step % 2), kept
        for place in range(kept):
            if step < count - 1 or place == min(rank, kept - 1):
                planner.extend(beam, place, first + place, n)
                copy_values(
                    beam.chosen[int(beam.ranking[place, PARENT])], beam.chosen[first + place]
                )
                beam.chosen[first + place, n] = beam.ranking[place, CHOICE]
    return first + min(rank, alive - 1)
