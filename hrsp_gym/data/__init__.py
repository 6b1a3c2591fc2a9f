"""Users' own data: maps, rates, referral logs and offline datasets."""

from ..instances.readers.maps import read_area
from ..instances.readers.rates import read_rates
from .dataset import record_dataset
from .fit import fit_instance

__all__ = ["fit_instance", "read_area", "read_rates", "record_dataset"]
