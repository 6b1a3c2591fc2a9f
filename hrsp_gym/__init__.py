"""Dynamic home care routing and scheduling as Gymnasium environments."""

__version__ = "1.4.0"

from . import cells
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
    TeamGenerator,
    Visits,
    Window,
    instance_names,
    load_instance,
    save_instance,
)
from .process.spaces import Referral
from .process.state import Day, State
from .support.checkout import find_subpackages as _find_subpackages
from .support.moved import find_moved_modules as _find_moved_modules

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
    "Referral",
    "RoutingLimitError",
    "Service",
    "Shift",
    "State",
    "TeamGenerator",
    "Visits",
    "Window",
    "cells",
    "instance_names",
    "load_instance",
    "sample_action",
    "save_instance",
]

_find_subpackages()
_find_moved_modules()
_register_envs()
