"""The one description of an environment, from which every way to make one builds."""

import math
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any, NamedTuple

from ..errors import InputError, check_arguments, check_choice
from ..instances import Instance, InstanceLike, load_instance
from .spaces import DIVERSION_MODES, MASK_PLACES

REWARDS = ("scalar", "parts", "shaped")
# The options that size the spaces.
LIMITS = ("max_referrals", "max_wait_days", "max_cells", "max_nurses", "max_windows", "shape")


class Setting(NamedTuple):
    """An instance with all options of an environment. `HRSPEnv` explains each."""

    instance: Instance
    diversion: str = "optimal"
    sequential: bool = False
    masks: str | None = None
    observation: str = "plain"
    reward: str = "scalar"
    reward_scale: float = 1.0
    nurse_rewards: bool = False
    strict_routing: bool = False
    agency: bool = True
    nurse_axis: bool = False
    max_referrals: int | None = None
    max_wait_days: int | None = None
    max_cells: int | None = None
    max_nurses: int | None = None
    max_windows: int | None = None
    shape: tuple[int, ...] | None = None

    @property
    def options(self) -> dict[str, Any]:
        """The keywords that differ from their defaults, without the instance."""
        defaults = self._field_defaults.items()
        return {
            name: getattr(self, name) for name, usual in defaults if getattr(self, name) != usual
        }

    @property
    def interface(self) -> tuple[Any, ...]:
        """The options that decide what a model is shown, and what its action means."""
        return self.diversion, self.sequential, self.masks, self.observation

    def plain(self) -> "Setting":
        """Return the same process, with the plain observation and the true reward."""
        return Setting(self.instance, self.diversion, self.sequential)

    def without_limits(self) -> "Setting":
        return self._replace(**dict.fromkeys(LIMITS))  # type: ignore[arg-type]


OPTIONS = Setting._fields[1:]


def checked_setting(
    owner: object, instance: InstanceLike, options: Mapping[str, Any], others: Collection[str] = ()
) -> Setting:
    """Return the setting for a user's keywords. `others` are the further ones that `owner` takes.

    The observation and the limits are checked when their view is made.
    """
    check_arguments(owner, options, (*Setting._fields, *others))
    setting = Setting(load_instance(instance), **options)
    check_choice("diversion", setting.diversion, DIVERSION_MODES)
    check_choice("reward", setting.reward, REWARDS)
    if setting.masks is not None:
        check_choice("place for masks", setting.masks, MASK_PLACES)
    scale = setting.reward_scale
    if not isinstance(scale, Real) or not 0 < scale < math.inf:
        raise InputError(f"reward_scale must be a positive number, not {scale!r}")
    if setting.sequential and setting.diversion == "agent":
        raise InputError(
            'with one referral a step, the action has no room for diversion="agent"; use HRSP-v0'
        )
    if setting.shape is not None:
        setting = setting._replace(shape=tuple(setting.shape))
    return setting


def setting_of(env: Any) -> Setting:
    """Return that of an environment of any kind, or the default for an instance, name or path."""
    if isinstance(env, Setting):
        return env
    if not hasattr(env, "unwrapped"):
        return Setting(load_instance(env))
    inner = env.unwrapped
    found = getattr(inner, "setting", None)
    if found is None and hasattr(inner, "get_attr") and _has_attr(inner, "setting"):
        found = inner.get_attr("setting")[0]
    if not isinstance(found, Setting):
        raise InputError(f"{env} is not an hrsp-gym environment")
    return found


def _has_attr(vector: Any, name: str) -> bool:
    """Asking a worker process for an attribute that it lacks would end it."""
    if hasattr(vector, "has_attr"):
        return bool(vector.has_attr(name))
    return all(vector.call("has_wrapper_attr", name))
