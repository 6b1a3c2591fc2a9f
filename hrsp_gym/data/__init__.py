"""Users' own data: maps, rates and referral logs (see docs/data.md)."""

from typing import TYPE_CHECKING

from ..lazy import lazy_names

if TYPE_CHECKING:
    from ..baselines.dataset import record_dataset
    from .fit import fit_instance
    from .maps import read_area
    from .rates import read_rates

__all__ = ["fit_instance", "read_area", "read_rates", "record_dataset"]

# Imported on demand: instance files are read with this package, and these modules use instances.
_MODULES = {
    "fit_instance": "fit",
    "read_area": "maps",
    "read_rates": "rates",
    # It needs the ALP, for its reference scores.
    "record_dataset": ".baselines.dataset",
}

__getattr__ = lazy_names(__name__, _MODULES)
