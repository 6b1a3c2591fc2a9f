"""Wrappers that change the problem itself, which a score of the plain problem would ignore."""

from collections.abc import Collection

from ..errors import InputError
from .replica import reward_changers
from .stack import Stack

# These only rescale rewards or shape them, which leaves the best policy as it is.
_HARMLESS = ("NormalizeReward", "ScaleReward", "PotentialShaping", "WorkloadShaping")
_LIBRARIES = ("gymnasium", "stable_baselines3", "sb3_contrib", "minari", "hrsp_gym")
_STEPS = {"step", "step_async", "step_wait"}


def _is_from_a_library(kind: type) -> bool:
    return kind.__module__.partition(".")[0] in _LIBRARIES


def _changes(kind: type) -> str | None:
    """Return "rewards" or "actions"; "steps" if it may change either; or None."""
    if _is_from_a_library(kind) and kind.__name__ in _HARMLESS:
        return None
    known = " ".join(base.__name__ for base in kind.__mro__ if _is_from_a_library(base))
    if "Reward" in known or "DisparityCharge" in known:
        return "rewards"
    if "Action" in known or "MaxAndSkip" in known:
        return "actions"
    own = (vars(base) for base in kind.__mro__ if not _is_from_a_library(base))
    return "steps" if any(_STEPS & names.keys() for names in own) else None


def may_change_actions(kind: type) -> bool:
    return _changes(kind) in ("actions", "steps")


def check_wrappers_are_played(
    kinds: Collection[type], played_through: Collection[str], variant: Collection[type] = ()
) -> None:
    """Refuse wrappers of these classes that scoring would leave out.

    `played_through` names the wrappers that some model acts behind. Those are part of the model,
    but the costs are still the plain problem's. The wrappers of a `variant` are not left out.
    """
    for kind in kinds:
        changes = None if kind in variant else _changes(kind)
        if changes == "rewards" or (changes and kind.__name__ not in played_through):
            what = "may change rewards or actions" if changes == "steps" else f"changes {changes}"
            raise _ignored(kind, what)


def check_rewards_are_kept(stack: Stack, variant: Collection[type] = ()) -> None:
    """Refuse a model's own wrappers if they change its rewards, and are not those of `variant`."""
    check_wrappers_are_played(stack.classes, stack.kinds, variant)
    unclear = [kind for kind in stack.classes if kind not in variant and _changes(kind) == "steps"]
    changers = reward_changers(stack) if unclear else set()
    for kind in unclear:
        if kind.__name__ in changers:
            raise _ignored(kind, "changes rewards")


def _ignored(kind: type, what: str) -> InputError:
    return InputError(
        f"{kind.__name__} {what}, and scores are of the plain problem, so it would be ignored. To "
        "score your variant, pass wrap= a function that applies it. To score the plain problem, "
        "name the instance in place of the environment, and pass a model that has no environment "
        "as wrappers.adapt(model, env)."
    )
