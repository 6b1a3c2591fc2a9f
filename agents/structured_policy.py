"""Models that earlier releases saved name this module."""

import sys

from .sb3 import structured_policy

sys.modules[__name__] = structured_policy
