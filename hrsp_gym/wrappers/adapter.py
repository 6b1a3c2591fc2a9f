"""Let a model that was trained on wrappers act on the plain environment."""

import inspect
from typing import Any

import numpy as np

from ..arrays import Array, Observation
from ..errors import InputError
from ..features.views import View
from ..policy import Policy, setting_of
from ..spaces import PRESENT, REGION, SERVICE


class AdaptedPolicy(Policy):
    def __init__(self, env: Any, model: Any, view: View) -> None:
        super().__init__(env)
        view.check(self.instance)
        self.model, self._view = model, view
        self._masked = "action_masks" in inspect.signature(model.predict).parameters

    def _ask(self, batch: Observation) -> Array:
        view = self._view
        masks = {"action_masks": view.masks(self.instance, batch)} if self._masked else {}
        actions, _ = self.model.predict(
            view.observe(self.instance, batch), deterministic=True, **masks
        )
        return view.plain_actions(self.instance, actions, len(batch["y"]))

    def decide(self, observations: Observation) -> Array:
        if not self._view.sequential:
            return self._ask(observations)
        actions, batch = self._blank_actions(observations), observations
        agency = np.arange(len(actions))
        for n in range(1 if self._sequential else actions.shape[1]):
            waiting = np.flatnonzero(batch["referrals"][:, 0, PRESENT])
            if len(waiting) == 0:
                break
            agency, batch = agency[waiting], {name: value[waiting] for name, value in batch.items()}
            actions[agency, n] = choice = self._ask(batch)[:, 0]
            self._book_first(batch, choice)
        return actions

    def _book_first(self, batch: Observation, choice: Array) -> None:
        """Turn the batch into what HRSPSequential-v0 shows next on the same day."""
        rows, each = batch["referrals"], np.arange(len(choice))
        kind, region = rows[:, 0, SERVICE].astype(np.intp), rows[:, 0, REGION].astype(np.intp)
        day = np.minimum(choice, self.instance.wait_target_days[kind]) - 1
        batch["x"][each, day, kind, region, 0] += choice > 0
        batch["y"][each, kind, region] -= 1
        batch["referrals"] = np.concatenate([rows[:, 1:], 0 * rows[:, :1]], axis=1)


def view_of(env: Any) -> View:
    """The view of a wrapped environment or of a `VecEnv`."""
    view: View
    if hasattr(env, "has_attr") and env.has_attr("_view"):
        view = env.get_attr("_view")[0]
    elif hasattr(env, "has_wrapper_attr") and env.has_wrapper_attr("_view"):
        view = env.get_wrapper_attr("_view")
    else:
        view = View(setting_of(env))
    return view


def adapt(model: Any, env: Any, instance: Any = None) -> Policy:
    """A policy for the plain day-by-day environment, from a `model` trained on `env`.

    `env` may be sequential, and wrapped in this package's observation wrappers. With wrappers
    of a fixed size, the policy can be for another `instance`.
    """
    if setting_of(env).diversion != "optimal":
        raise InputError('adapt needs an environment with diversion="optimal"')
    return AdaptedPolicy(instance or setting_of(env).instance, model, view_of(env))
