"""Let a model that was trained behind wrappers act on the plain environment."""

from typing import Any

from ..errors import doubts_kept_in
from ..policy import Policy
from ..process.setting import Setting, setting_of
from .evidence import check_fit, stack_for
from .kinds import owner_of
from .nurses import NursePolicies, check_unwrapped, is_pettingzoo
from .policy import AdaptedPolicy


def adapt(
    model: Any,
    env: Any,
    instance: Any = None,
    *,
    batched: bool | None = None,
    masked: bool | None = None,
    allow_doubts: bool = False,
) -> Policy:
    """A policy for the plain day-by-day environment that acts as `model` does on `env`.

    It runs a copy of the wrappers with their running statistics frozen, so `env` is never stepped
    or changed. Each episode reads those statistics afresh. Where a copy may not act as the
    original does, it refuses; `baselines.Scorer` needs no copy.

    Args:
        model: An object with `predict`, a function or a torch module. It returns an action, or a
            score for each choice. With a PettingZoo `env`, it is one nurse's policy that all share,
            or a dict of those by agent.
        env: The environment of its training, with all wrappers: single, Gymnasium's vector, a
            `VecEnv`, or PettingZoo's. It may be sequential.
        instance: Another instance to act on. Its spaces must fit, as with `CompactFeatures`.
        batched: Whether the model takes batches. By default only stable-baselines3's get them;
            others get one observation or, if they cannot answer that, a batch of one.
        masked: Whether the model was trained with masks. By default it gets them if it has an
            `action_masks` parameter, and scores that prefer a forbidden choice are refused.
        allow_doubts: Whether to go on where it cannot be sure that the model acts as in its
            training. Reports of the policy then record each cause.

    Returns:
        A `Policy`, whose `predict` is deterministic unless asked otherwise. What the model and its
        wrappers remember lasts until `episode_start`, `state=None` or `seed`.

    Raises:
        InputError: If the wrappers cannot be read, or are not those that the model shows signs of.
    """
    if is_pettingzoo(env):
        check_unwrapped(env)
        return NursePolicies(setting_of(instance or env).instance, model, batched, masked)
    model = owner_of(model)
    doubts: list[str] | None = [] if allow_doubts else None
    with doubts_kept_in(doubts):
        stack = stack_for(model, env)
        check_fit(model, stack)
        target = Setting(setting_of(instance or env).instance, stack.setting.diversion)
        policy = AdaptedPolicy(target, model, stack, env, batched, masked)
    policy.doubts = doubts
    policy.instance_known |= instance is not None
    return policy
