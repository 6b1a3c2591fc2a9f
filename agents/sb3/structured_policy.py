"""A policy for PPO and MaskablePPO that reads `x`, `y` and `referrals` themselves."""

import copy
from typing import Any, Self

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor

from hrsp_gym.errors import InputError, check_count
from hrsp_gym.features import cells
from hrsp_gym.instances import Instance
from hrsp_gym.instances.problems import SINGLE, WINDOWS, check_problem
from hrsp_gym.process.spaces import Referral, action_sizes, observation_space, referral_features
from hrsp_gym.support.arrays import Array

from .policy_options import STOCK_NETWORK, check_policy_options, make_optimizer, use_soap
from .structured_network import Lists, Reading, StructuredNetwork
from .structured_windows import WindowReading

_IGNORED = (*STOCK_NETWORK, "features_extractor_kwargs")


class StructuredPolicy(MaskableActorCriticPolicy):
    """Use as `PPO(StructuredPolicy, gym.make("HRSP-v0"))`, or with MaskablePPO or `HRSPVecEnv`.

    It is kept for saved models and older recipes. For new work, use `AgencyPolicy`.

    It gives the whole day's action, one referral after another, and each decision sees the earlier
    ones. It has no hand-made forecast and no routing: attention over the occupied cells of `x`
    learns what each coming day holds. Its `state_dict` loads on any number of regions, types and
    days. It never takes an illegal action, with masks or without, and runs on the CPU. With
    time windows it reads each as a short day of its own.

    Args:
        observation_space: That of the plain daily environment, which also gives the instance's
            constants, or that of `OccupiedCells`, which curricula need. The algorithm passes this
            and the next two.
        action_space: `MultiDiscrete`, with one factor for each referral.
        lr_schedule: From the remaining share of training to the learning rate.
        hidden: The width of the network's layers.
        extended: A critic that adds up the coming days, footprints that start out fading, and the
            optimizer SOAP, also under A2C, unless `optimizer_class` names another. It learns
            faster. Weights load only into a policy with the same choice.
        **options: Other `policy_kwargs`, such as `optimizer_kwargs`.

    Raises:
        InputError: For other spaces, normalised observations, a GPU, `torch.jit.trace`, or an
            option such as `net_arch` that describes another network.

    Examples:
        >>> import gymnasium as gym
        >>> from stable_baselines3 import PPO
        >>> model = PPO(StructuredPolicy, gym.make("HRSP-v0"), n_steps=64, device="cpu")
        >>> model.learn(64).num_timesteps
        64
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        hidden: int = 32,
        extended: bool = False,
        **options: Any,
    ) -> None:
        parts: Any = getattr(observation_space, "spaces", {})
        instance: Instance | None = getattr(observation_space, "instance", None)
        if "cells" not in parts and (
            instance is None or len(parts["x"].shape) != 4 + bool(instance.windows)
        ):
            raise InputError(
                "StructuredPolicy needs the plain observation of one nurse, or OccupiedCells"
            )
        if "nurses" in parts and parts["nurses"].shape[0] > 1:
            raise InputError("StructuredPolicy is for one nurse; AgencyPolicy serves teams too")
        if action_space.shape != parts["waiting" if "cells" in parts else "referrals"].shape[:1]:
            raise InputError('StructuredPolicy decides whole days, with diversion="optimal"')
        if options.pop("use_sde", False):
            raise InputError("use_sde is for continuous actions")
        check_policy_options("StructuredPolicy", options, _IGNORED, '{"hidden": 64}')
        if extended:
            check_count("hidden", hidden, least=3)
            use_soap(options)
        self._hidden, self._extended = hidden, extended
        self._windows = "windows" in parts or bool(instance and instance.windows)
        super().__init__(observation_space, action_space, lr_schedule, **options)

    def _build(self, lr_schedule: Schedule) -> None:
        self.network = StructuredNetwork(self._hidden, self._extended, self._windows)
        self.optimizer = make_optimizer(self, lr_schedule(1))

    def _get_constructor_parameters(self) -> dict[str, Any]:
        stock = super()._get_constructor_parameters()
        taken = {name: value for name, value in stock.items() if name not in _IGNORED}
        return taken | {"hidden": self._hidden, "extended": self._extended}

    def on_instance(self, instance: Instance) -> Self:
        """The same weights, for the plain environment of any instance.

        Args:
            instance: The one whose constants it should read.
        """
        check_problem(
            "this StructuredPolicy",
            WINDOWS if hasattr(self.network, "window") else SINGLE,
            instance,
        )
        twin = copy.copy(self)
        twin.observation_space = observation_space(instance)
        twin.action_space = spaces.MultiDiscrete(action_sizes(instance))
        return twin

    def _read(self, observations: Any) -> Reading | WindowReading:
        if self.device.type != "cpu":
            raise InputError('StructuredPolicy runs on the CPU; pass device="cpu"')
        if torch.jit.is_tracing():  # type: ignore[attr-defined, no-untyped-call]
            raise InputError(
                "StructuredPolicy cannot be traced: it lists the patients in NumPy, so a trace "
                "would keep those of its example"
            )
        seen = {name: part.numpy() for name, part in observations.items()}
        if "cells" in seen:
            agency, place = np.nonzero(seen["cells"][..., cells.COUNT])
            lists = Lists(
                agency,
                seen["cells"][agency, place],
                seen["waiting"],
                seen["constants"],
                seen.get("windows"),
            )
        else:
            lists = self._listed(seen["x"], seen["referrals"])
        counts = np.append(lists.cells[:, cells.COUNT], lists.waiting[..., cells.COUNT])
        if (counts < 0).any() or (counts % 1).any():
            raise InputError(
                "StructuredPolicy counts patients, so observations must not be normalised"
            )
        reading = Reading if lists.windows is None else WindowReading
        return reading(self.network, lists, int(vars(self.action_space)["nvec"][0]))

    def _listed(self, x: Array, referrals: Array) -> Lists:
        instance = vars(self.observation_space)["instance"]
        rows = referrals[referrals[..., Referral.PRESENT] != 0]
        own = referral_features(instance)
        kind, region = (
            rows[:, c].astype(np.intp).clip(0, n - 1)
            for c, n in zip((Referral.SERVICE, Referral.REGION), own.shape, strict=False)
        )
        if not np.array_equal(rows, own[kind, region]):
            raise InputError(
                "these observations are normalised, or not of the instance that the policy was "
                "made for. Use OccupiedCells, or load the state_dict into a new model."
            )
        constants = np.tile(cells.constants_of(instance), (len(x), 1))
        windows = np.tile(cells.window_rows(instance), (len(x), 1, 1)) if instance.windows else None
        return Lists(
            *cells.occupied_cells(instance, x)[::2],
            cells.referral_rows(instance, referrals),
            constants,
            windows,
        )

    def _log_chances(self, day: Reading | WindowReading, referrals: Array, masks: Any) -> Tensor:
        legal = day.legal[referrals]
        if masks is not None:
            given = np.asarray(masks, bool).reshape(
                -1, *self.action_space.shape or (), legal.shape[1]
            )
            legal = legal & given[day.agency[referrals], day.row[referrals]]
        return day.logits(referrals).masked_fill(torch.from_numpy(~legal), -1e8).log_softmax(dim=1)

    def _act(
        self, day: Reading | WindowReading, size: int, deterministic: bool, masks: Any
    ) -> tuple[Tensor, Tensor]:
        actions = torch.zeros(size, *self.action_space.shape or (), dtype=torch.long)
        total = torch.zeros(size)
        for row in range(day.row.max(initial=-1) + 1):
            referrals = np.flatnonzero(day.row == row)
            chances = self._log_chances(day, referrals, masks)
            agency = torch.from_numpy(day.agency[referrals])
            chosen = (
                chances.argmax(dim=1, keepdim=True)
                if deterministic
                else chances.exp().multinomial(1)
            )
            day.decide(referrals, chosen[:, 0].numpy())
            actions[agency, row] = chosen[:, 0]
            total = total.index_add(0, agency, chances.gather(1, chosen)[:, 0])
        return actions, total

    def forward(
        self, obs: Any, deterministic: bool = False, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Actions, values, and the actions' log-probabilities."""
        day = self._read(obs)
        values = day.values()
        actions, chances = self._act(day, len(values), deterministic, action_masks)
        return actions, values, chances

    def _predict(
        self, observation: Any, deterministic: bool = False, action_masks: Any = None
    ) -> Tensor:
        size = len(next(iter(observation.values())))
        return self._act(self._read(observation), size, deterministic, action_masks)[0]

    def evaluate_actions(
        self, obs: Any, actions: Tensor, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Values, and these actions' log-probabilities and entropies."""
        day = self._read(obs)
        values, everyone = day.values(), np.arange(len(day.row))
        chosen = actions.numpy()[day.agency, day.row].astype(np.int64)
        day.decide(everyone, chosen)
        chances = self._log_chances(day, everyone, action_masks)
        agency = torch.from_numpy(day.agency)
        taken = chances.gather(1, torch.from_numpy(chosen[:, None]))[:, 0]
        entropy, zeros = -(chances.exp() * chances).sum(dim=1), torch.zeros(len(values))
        return values, zeros.index_add(0, agency, taken), zeros.index_add(0, agency, entropy)

    def predict_values(self, obs: Any) -> Tensor:
        """The critic's values."""
        return self._read(obs).values()

    def get_distribution(self, obs: Any, action_masks: Any = None) -> Any:
        """Not available: each referral's distribution depends on the choices before it."""
        raise InputError("StructuredPolicy has no one distribution; use evaluate_actions")
