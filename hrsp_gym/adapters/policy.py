"""A model and its wrappers as a policy for the plain environment."""

from contextlib import suppress
from typing import Any

import numpy as np

from ..errors import InputError, doubt, doubts_kept_in
from ..instances import Instance
from ..observations.views import View
from ..policy import Policy
from ..process.setting import Setting
from ..process.spaces import Referral, bookings, cells_of, one_of, referral_features
from ..process.territories import own_cells
from ..support.arrays import Array, Observation
from .base import Adapter
from .evidence import (
    check_fit,
    doubt_bare_network,
    guessed_setting,
    own_env,
    own_stack,
    spaces_instance,
    stack_for,
)
from .kinds import name_of, owner_of
from .models import Memory, ModelCaller
from .replica import Question, Replica, try_out
from .stack import ClosedError, Stack, bare_env, read_stack
from .trees import stacked

_OMITTED: Any = object()


class _Episodes:
    """What an adapted policy remembers of a batch of episodes. It is `predict`'s `state`."""

    def __init__(self, size: int, trained: int | None) -> None:
        self.memories = [Memory() for _ in range(size)]
        self.trained = trained
        self.replicas: dict[int, Replica] = {}
        self.stack: Stack | None = None


def _shapes(setting: Setting) -> tuple[Any, ...]:
    env: Any = bare_env(setting)
    return env.action_space, {name: part.shape for name, part in env.observation_space.items()}


def _needs_moving(network: Any, stack: Stack, env: Any, instance: Instance) -> bool:
    """Not on the environment that it runs on as it is: after `set_env` that may be another."""
    if stack.unknown or stack.view:
        return False
    if not hasattr(env, "unwrapped") or stack.setting.instance != instance:
        return True
    first = spaces_instance(network)
    return not first or not np.array_equal(referral_features(first), referral_features(instance))


class AdaptedPolicy(Adapter):
    """`target` is where it acts. `stack` is what the model was trained behind, read from `env`."""

    # What the user has allowed to be in doubt, if she has allowed that.
    doubts: list[str] | None = None

    def __init__(
        self,
        target: Setting,
        model: Any,
        stack: Stack,
        env: Any = None,
        batched: bool | None = None,
        masked: bool | None = None,
    ) -> None:
        super().__init__(target)
        network = getattr(model, "policy", model)
        if hasattr(network, "on_instance") and _needs_moving(network, stack, env, self.instance):
            # Such a network holds an instance's constants, and its weights fit any other.
            model = network.on_instance(self.instance)
            stack = read_stack(Setting(self.instance))
        self._target = target
        self.stack = stack
        self._env = env
        self._model = ModelCaller(model, stack.action_space, batched, masked, stack.device)
        own = stack.setting._replace(instance=self.instance)
        if stack.view:
            stack.view.check(self.instance)
        elif own != stack.setting and _shapes(own) != _shapes(stack.setting):
            raise InputError(
                f"{name_of(model)} was made for an instance whose spaces have other shapes; "
                'to move a model between instances, train it on observation="cells" or "features"'
            )
        if stack.unknown:
            try_out(stack, target)
        self.view = stack.view or View(own)
        self._deterministic = True
        self._rng = np.random.default_rng(0)
        self._episodes: _Episodes | None = None
        # Whether `instance` is the model's own, and not one draw of many.
        self.instance_known = not stack.varied

    @property
    def model(self) -> Any:
        return self._model.model

    @property
    def caller(self) -> ModelCaller:
        return self._model

    def takes_batches(self) -> bool:
        return self._model.takes_batches

    def warm_up(self, observations: Observation) -> None:
        self.view.observe(self.instance, observations)

    def _current_stack(self) -> Stack:
        """The statistics move on as the model trains, so each episode reads them afresh."""
        if self._env is not None and self.stack.unknown:
            with suppress(ClosedError), doubts_kept_in(self.doubts):
                self.stack = stack_for(self.model, self._env)
        return self.stack

    def __getstate__(self) -> dict[str, Any]:
        self._current_stack()
        return {**vars(self), "_env": None, "_episodes": None}

    def seed(self, seed: int) -> None:
        """Begin new episodes, with these random numbers."""
        self._episodes = None
        self._rng = np.random.default_rng(seed)
        with doubts_kept_in(self.doubts):
            self._model.seed(seed)

    def predict(
        self,
        observation: Any,
        state: Any = _OMITTED,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Array, Any]:
        """As `Policy.predict`. Without `state`, the last call's episodes go on.

        `state=None` or a true `episode_start` clears what the model and its wrappers remember.
        """
        if state is not _OMITTED:
            self._episodes = state if isinstance(state, _Episodes) else None
        if self._episodes and episode_start is not None:
            for i in np.flatnonzero(episode_start)[: len(self._episodes.memories)].tolist():
                self._episodes.memories[i] = Memory()
                self._episodes.replicas.pop(i, None)
                self._episodes.stack = None
        self._deterministic = deterministic
        actions, _ = super().predict(observation)
        episodes = self._episodes
        if episodes and (episodes.replicas or episodes.memories[0].state is not None):
            return actions, episodes
        return actions, None if state is _OMITTED else state

    def decide(self, observations: Observation) -> Array:
        size = len(observations["y"])
        trained = getattr(self.model, "num_timesteps", None)
        episodes = self._episodes
        if not episodes or (len(episodes.memories), episodes.trained) != (size, trained):
            episodes = self._episodes = _Episodes(size, trained)
        try:
            with doubts_kept_in(self.doubts):
                if self.stack.unknown:
                    return self._through_replicas(observations, episodes)
                return self._through_view(self.view, observations, episodes.memories)
        except BaseException:
            self._episodes = None
            raise

    def _through_replicas(self, observations: Observation, episodes: _Episodes) -> Array:
        size = len(episodes.memories)
        for i in range(size):
            if i in episodes.replicas:
                episodes.replicas[i].send(one_of(observations, i))
            else:
                episodes.stack = episodes.stack or self._current_stack()
                seed = int(self._rng.integers(2**31))
                episodes.replicas[i] = Replica(
                    episodes.stack, self._target, one_of(observations, i), seed
                )
        replicas = [episodes.replicas[i] for i in range(size)]
        while asking := [i for i in range(size) if isinstance(replicas[i].message, Question)]:
            answers = self._model.ask(
                stacked([replicas[i].message.seen for i in asking]),
                lambda: np.stack([replicas[i].masks() for i in asking]),
                [episodes.memories[i] for i in asking],
                self._deterministic,
            )
            for i, answer in zip(asking, answers, strict=True):
                replicas[i].send(answer)
        width = max(self.instance.max_referrals, len(replicas[0].message.action))
        actions = np.zeros((size, width), np.int64)
        for action, replica in zip(actions, replicas, strict=True):
            action[: len(replica.message.action)] = replica.message.action
        return actions

    def _ask(self, view: View, batch: Observation, memories: list[Memory]) -> Array:
        seen = view.observe(self.instance, batch)
        instance = self.instance
        actions = self._model.ask(
            seen, lambda: view.masks(instance, batch), memories, self._deterministic
        )
        return view.plain_actions(instance, actions, len(memories))

    def _through_view(self, view: View, batch: Observation, memories: list[Memory]) -> Array:
        """Our own views keep no state and take batches, so they need no replica."""
        if not view.sequential:
            return self._ask(view, batch, memories)
        actions = self._blank_actions(batch)
        agency = np.arange(len(memories))
        for n in range(1 if self._sequential else actions.shape[1]):
            actions[agency, n] = choice = self._ask(view, batch, [memories[i] for i in agency])[
                :, 0
            ]
            waiting = np.flatnonzero(batch["referrals"][:, 1:2, Referral.PRESENT])
            if len(waiting) == 0:
                break
            agency = agency[waiting]
            batch = {name: value[waiting] for name, value in batch.items()}
            self._book_first(batch, choice[waiting])
        return actions

    def _book_first(self, batch: Observation, choice: Array) -> None:
        """Turn the batch into what HRSPSequential-v0 shows next on the same day."""
        rows = batch["referrals"]
        each = np.arange(len(choice))
        kind, region = cells_of(rows[:, 0])
        calendar, day = bookings(self.instance, kind, region, choice)
        x = batch["x"]
        cells = own_cells(self.instance)[kind, region, calendar]
        x.reshape(len(x), -1, *x.shape[-4:])[each, calendar, day - 1, *cells.T, 0] += day > 0
        batch["y"][each, kind, region] -= 1
        batch["referrals"] = np.concatenate([rows[:, 1:], 0 * rows[:, :1]], axis=1)


def stack_of(model: Any) -> Stack | None:
    """Return the environment and the wrappers that a model is known to act behind, if any."""
    return model.stack if isinstance(model, AdaptedPolicy) else own_stack(model)


def view_stack(setting: Setting, view: View) -> Stack:
    """The stack of a model that sees one of our views and nothing else."""
    return Stack(setting, view.observation_space, view.action_space, view=view)


def as_policy(model: Any, setting: Setting) -> Policy:
    """Anything that a user may pass as a policy, made to act in `setting`.

    The result may choose its own diversions, whatever `setting` says.
    """
    if isinstance(model, Policy) and (setting.sequential or model.action_space.shape):
        return model
    model = owner_of(model)
    if stack := own_stack(model):
        env = own_env(model)
    else:
        doubt_bare_network(model)
        made_for = setting._replace(instance=spaces_instance(model) or setting.instance)
        env = None
        stack = read_stack(guessed_setting(model, made_for))
    check_fit(model, stack)
    if setting.sequential and not stack.setting.sequential:
        raise InputError(
            f"{name_of(model)} decides whole days, and this environment takes one referral a step"
        )
    return AdaptedPolicy(
        Setting(setting.instance, stack.setting.diversion, setting.sequential), model, stack, env
    )


def policy_on(instance: Instance, name: str, model: Any) -> Policy:
    """Return the model as a policy, and refuse one that believes that it is somewhere else."""
    policy = as_policy(model, Setting(instance))
    if policy.instance != instance:
        doubt(
            f"{name} was made for another instance, and would go on using that one's map, rates "
            "and costs",
            "Make it, or adapt it, for the instance that it is scored on.",
        )
    return policy


def diversion_of(policy: Policy) -> str:
    """A policy whose `action_space` has the factors for z gets to choose its diversions."""
    return (
        "agent"
        if (policy.action_space.shape or ()) > (policy.instance.max_referrals,)
        else "optimal"
    )
