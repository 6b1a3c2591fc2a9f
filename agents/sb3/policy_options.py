"""The `policy_kwargs` of stable-baselines3 that our policies would ignore, and so refuse."""

import inspect
from collections.abc import Collection
from typing import Any

import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy

from hrsp_gym.errors import InputError, check_options

# These describe stable-baselines3's own network.
STOCK_NETWORK = ("net_arch", "activation_fn", "ortho_init", "features_extractor_class")


def _is_loading() -> bool:
    """Whether stable-baselines3 is opening a saved model, which must open whatever it holds."""
    frame = inspect.currentframe()
    while frame and not (
        frame.f_code.co_name == "load"
        and frame.f_globals.get("__name__", "").startswith("stable_baselines3.")
    ):
        frame = frame.f_back
    return frame is not None


def check_policy_options(
    name: str, options: dict[str, Any], ignored: Collection[str], width: str
) -> None:
    """Refuse what the policy would ignore. `width` says how to size its network instead."""
    known = inspect.signature(MaskableActorCriticPolicy).parameters
    check_options(options, known, f"option of {name}")
    for option in ignored:
        if options.get(option) not in (None, False, {}) and not _is_loading():
            raise InputError(
                f"{name} has a network of its own, to which {option} does not apply. To change "
                f"its width, pass policy_kwargs={width}."
            )


def drop_stock_rmsprop(options: dict[str, Any]) -> None:
    """A2C writes RMSprop into the options of a user who has chosen no optimizer. Take it out."""
    given = options.get("optimizer_kwargs") or {}
    stock = {"alpha": 0.99, "eps": given.get("eps"), "weight_decay": 0}
    if options.get("optimizer_class") is torch.optim.RMSprop and given == stock:
        del options["optimizer_class"], options["optimizer_kwargs"]


def make_optimizer(policy: Any, rate: float) -> torch.optim.Optimizer:
    """Return the optimizer that the policy's `optimizer_class` and `optimizer_kwargs` ask for."""
    kind = policy.optimizer_class
    options = policy.optimizer_kwargs
    try:
        inspect.signature(kind).bind_partial(**options)
    except TypeError as error:
        name = getattr(kind, "__name__", kind)
        raise InputError(f"optimizer_kwargs do not fit the optimizer {name}: {error}") from None
    optimizer: torch.optim.Optimizer = kind(policy.parameters(), **{"lr": rate, **options})
    return optimizer
