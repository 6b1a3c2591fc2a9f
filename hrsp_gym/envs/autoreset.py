"""Gymnasium's `AutoresetMode`, also under Gymnasium 1.0, which d3rlpy pins."""

from enum import Enum

import gymnasium as gym

__all__ = ["AutoresetMode"]

if hasattr(gym.vector, "AutoresetMode"):
    from gymnasium.vector import AutoresetMode
else:

    class AutoresetMode(Enum):  # type: ignore[no-redef]
        NEXT_STEP = "NextStep"
        SAME_STEP = "SameStep"
        DISABLED = "Disabled"
