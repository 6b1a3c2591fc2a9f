"""Start a stable-baselines3 actor from a baseline's behaviour."""

import inspect
import itertools
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.utils import obs_as_tensor

from hrsp_gym.adapters.evidence import own_env
from hrsp_gym.adapters.policy import as_policy
from hrsp_gym.adapters.stack import Stack, read_stack
from hrsp_gym.adapters.trees import mapped, row, stacked
from hrsp_gym.baselines import make_policy
from hrsp_gym.errors import InputError, check_count
from hrsp_gym.instances import Instance
from hrsp_gym.observations.views import View
from hrsp_gym.policy import Policy
from hrsp_gym.process.setting import Setting
from hrsp_gym.process.simulator import Simulator
from hrsp_gym.process.spaces import Referral, factor_sizes
from hrsp_gym.support.arrays import Array, Observation
from hrsp_gym.support.meter import note_use
from hrsp_gym.support.seeds import Purpose, episode_seeds

_AGENCIES = 256
_EPISODE_STEPS = 200
# Behind other wrappers, so many batches are gathered and shuffled before they are used.
_BATCHES_A_ROUND = 8


class _Demonstration(NamedTuple):
    """A batch of what the model sees, with (B, rows) choices for it."""

    seen: Any
    masks: Array
    taken: Array
    wanted: Array
    present: Array  # whether a row holds a referral


class _Teacher:
    def __init__(
        self, teacher: Any, setting: Setting, rows: int, smoothing: float, seed: int
    ) -> None:
        self._rng = np.random.default_rng(seed)
        self._rows = rows
        self._smoothing = smoothing
        self._teacher = teacher
        self._setting = setting
        self._seed = seed
        self._policies = lru_cache(maxsize=64)(self._make)

    def _make(self, instance: Instance) -> tuple[Policy, Policy]:
        setting = self._setting.plain()._replace(instance=instance)
        teacher = self._teacher
        wanted = (
            make_policy(teacher, setting)
            if isinstance(teacher, str)
            else as_policy(teacher, setting)
        )
        return wanted, make_policy("random", setting, seed=self._seed)

    def episode_seeds(self, count: int) -> list[int]:
        return episode_seeds(Purpose.TRAINING, int(self._rng.integers(2**62)), count)

    def choose(self, instance: Instance, plain: Observation) -> tuple[Array, Array, Array]:
        """The last three fields of a batch."""
        wanted, at_random = (
            policy.predict(plain, deterministic=True)[0].reshape(len(plain["y"]), -1)
            for policy in self._policies(instance)
        )
        taken = np.where(self._rng.random(wanted.shape) < self._smoothing, at_random, wanted)
        present = plain["referrals"][:, : wanted.shape[1], Referral.PRESENT] > 0
        taken, wanted, present = (
            np.pad(a, ((0, 0), (0, self._rows - a.shape[1]))) for a in (taken, wanted, present)
        )
        return taken, wanted, present


def _simulated_batches(stack: Stack, teacher: _Teacher) -> Iterator[_Demonstration]:
    """Our own views need no environment, and take a large batch at once."""
    setting = stack.setting
    instance = setting.instance
    view = stack.view or View(setting)
    simulator = Simulator(instance, _AGENCIES, setting.diversion, setting.sequential)
    while True:
        for i, key in enumerate(teacher.episode_seeds(_AGENCIES)):
            simulator.reset(i, key)
        for _ in range(_EPISODE_STEPS):
            plain = simulator.observe()
            batch = _Demonstration(
                view.observe(instance, plain),
                view.masks(instance, plain),
                *teacher.choose(instance, plain),
            )
            yield batch
            simulator.step(np.ascontiguousarray(batch.taken[:, : len(simulator.sizes)]))


def _live_batches(model: Any, teacher: _Teacher, seed: int) -> Iterator[_Demonstration]:
    """The teacher drives the model's own environment, whose statistics learn as in training."""
    env = model.get_env()
    rng = np.random.default_rng(seed)
    env.seed(teacher.episode_seeds(1)[0])
    # stable-baselines3 resets the environment at the next `learn` if it has no last observation.
    seen = env.reset()
    model._last_obs = None  # noqa: SLF001
    while True:
        steps: list[Any] = []
        while len(steps) * env.num_envs < _BATCHES_A_ROUND * _AGENCIES:
            states = env.env_method("plain_state")
            groups = itertools.groupby(states, key=lambda state: state[0])
            chosen = [
                teacher.choose(instance, stacked([o for _, o in group]))
                for instance, group in groups
            ]
            taken, *rest = map(np.concatenate, zip(*chosen, strict=True))
            steps.append(
                (mapped(np.array, seen), np.stack(env.env_method("action_masks")), taken, *rest)
            )
            seen = env.step(taken.reshape(-1, *env.action_space.shape))[0]
        gathered = mapped(lambda *parts: np.concatenate(parts), *steps)
        order = rng.permutation(len(steps) * env.num_envs)
        for part in np.array_split(order, len(order) // _AGENCIES):
            yield _Demonstration(*row(gathered, part))


def _check_actions_pass(stack: Stack) -> None:
    plain = (stack.view or View(stack.setting)).action_space
    acting = [
        layer.kind.__name__
        for layer in stack.unknown
        if {"action", "actions"} & set(dir(layer.kind))
    ]
    if acting or stack.action_space != plain:
        raise InputError(
            f"imitate cannot tell which of the model's actions {', '.join(acting or stack.kinds)} "
            "would turn into the teacher's"
        )


def imitate(
    model: Any, teacher: Any = "alp", steps: int = 100_000, *, seed: int = 0, smoothing: float = 0.1
) -> float:
    """Fit a model to a teacher on the instance that it trains on, behind its own wrappers.

    This is training. Behind wrappers other than ours, the model's environment is reset and
    stepped, and running statistics such as `VecNormalize`'s are updated, as `learn` would do.

    Args:
        model: MaskablePPO, PPO or A2C, with its environment.
        teacher: A baseline's name, or a policy for the plain environment.
        steps: How many of the teacher's decisions to learn from.
        seed: The seed of the episodes and of the smoothing.
        smoothing: The share of the teacher's choices that random legal ones replace. This shows
            the model states off the teacher's path, and leaves it room to explore.

    Returns:
        The share of referrals in the last batch on which the model agrees with the teacher.

    Raises:
        InputError: For other models, and behind wrappers that change actions.
    """
    check_count("steps", steps)
    if not 0 <= smoothing <= 1:
        raise InputError(f"smoothing must lie from 0 to 1, not {smoothing!r}")
    network = getattr(model, "policy", None)
    env = own_env(model)
    if (
        env is None
        or network is None
        or not hasattr(network, "evaluate_actions")
        or hasattr(network, "lstm_actor")
    ):
        raise InputError("imitate needs an actor-critic model that has an environment and no LSTM")
    note_use("model")
    stack = read_stack(env)
    _check_actions_pass(stack)
    guide = _Teacher(teacher, stack.setting, len(factor_sizes(stack.action_space)), smoothing, seed)
    batches = (
        _live_batches(model, guide, seed) if stack.unknown else _simulated_batches(stack, guide)
    )
    optimizer = torch.optim.Adam(network.parameters(), 2e-3)
    masked = "action_masks" in inspect.signature(network.evaluate_actions).parameters
    for batch in itertools.islice(batches, -(-steps // _AGENCIES)):
        masks = {"action_masks": batch.masks} if masked else {}
        target = torch.as_tensor(
            batch.taken.reshape(-1, *env.action_space.shape), device=network.device
        )
        _, log_chances, _ = network.evaluate_actions(
            obs_as_tensor(batch.seen, network.device), target, **masks
        )
        optimizer.zero_grad()
        (-log_chances.mean()).backward()
        optimizer.step()
    guessed = network.predict(batch.seen, deterministic=True, **masks)[0]
    return float((guessed.reshape(batch.wanted.shape) == batch.wanted)[batch.present].mean())
