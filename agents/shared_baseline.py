"""Models that earlier releases saved name this module."""

import sys

from .sb3 import shared_baseline

sys.modules[__name__] = shared_baseline
