"""The settings of an evaluation."""

from typing import Annotated

from pydantic import Field

from ..support.validation import Count, Seed, validated


@validated
class Protocol:
    """The settings of an evaluation. The defaults are the paper's.

    Args:
        episodes: The number of start states, at least 2.
        warm_up_days: Days that lead to each start state; 0 starts empty.
        days: Scored days in each episode.
        seed: The seed that chooses the patients.

    Raises:
        InputError: If a field is missing, unknown or out of range.
    """

    episodes: Annotated[Count, Field(ge=2, le=1_000_000)] = 25
    warm_up_days: Annotated[Seed, Field(le=1_000_000)] = 20
    days: Annotated[Count, Field(le=1_000_000)] = 365
    seed: Seed = 0
