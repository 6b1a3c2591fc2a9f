"""Models that earlier releases saved name this module."""

import sys

from .sb3 import shared_policy

sys.modules[__name__] = shared_policy
