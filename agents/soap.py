"""Models that earlier releases saved name this module."""

import sys

from .learning import soap

sys.modules[__name__] = soap
