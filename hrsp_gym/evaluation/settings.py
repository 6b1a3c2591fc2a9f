"""The settings of an evaluation."""

from typing import Annotated

from pydantic import Field

from ..validation import Count, Seed, validated


@validated
class Protocol:
    """The defaults are the paper's: 25 start states, 20 warm-up days, 365 scored days."""

    episodes: Annotated[Count, Field(ge=2, le=1_000_000)] = 25
    warm_up_days: Annotated[Seed, Field(le=1_000_000)] = 20
    days: Annotated[Count, Field(le=1_000_000)] = 365
    seed: Seed = 0
