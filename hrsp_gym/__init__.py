"""Dynamic home care routing and scheduling as Gymnasium environments."""

__version__ = "1.0.0"

from .checkout import find_subpackages as _find_subpackages
from .envs import register_envs as _register_envs
from .envs.sampling import sample_action
from .errors import InputError, MissingExtraError, RoutingLimitError
from .instances import (
    Area,
    Costs,
    Demand,
    Instance,
    InstanceGenerator,
    Nurse,
    Service,
    Shift,
    Visits,
    instance_names,
    load_instance,
    save_instance,
)
from .state import Day, State

__all__ = [
    "Area",
    "Costs",
    "Day",
    "Demand",
    "InputError",
    "Instance",
    "InstanceGenerator",
    "MissingExtraError",
    "Nurse",
    "RoutingLimitError",
    "Service",
    "Shift",
    "State",
    "Visits",
    "instance_names",
    "load_instance",
    "sample_action",
    "save_instance",
]

_find_subpackages()
_register_envs()
