"""The policy class of some saved models of stable-baselines3, and of some runs on `cells`."""

import copy
from typing import Any, Self

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor

from hrsp_gym.cells import CellColumn
from hrsp_gym.errors import InputError
from hrsp_gym.instances import Instance
from hrsp_gym.instances.problems import SINGLE, WINDOWS, check_problem
from hrsp_gym.observations import cells
from hrsp_gym.process.spaces import (
    Referral,
    action_sizes,
    cells_of,
    observation_space,
    referral_features,
)
from hrsp_gym.support.arrays import Array

from ..common.soap import Soap
from ..sb3.policy_options import STOCK_NETWORK, drop_stock_rmsprop, make_optimizer
from .structured_network import Lists, Reading, StructuredNetwork
from .structured_windows import WindowReading

_IGNORED = (*STOCK_NETWORK, "features_extractor_kwargs")


def _referral_rows(instance: Instance, referrals: Array) -> Array:
    """Return (B, N, ·) the rows of `waiting` for a batch of `referrals`."""
    columns = cells.COLUMNS + bool(instance.windows)
    rows = cells.waiting_rows(instance)[cells_of(referrals)][..., :columns]
    return np.asarray(rows * referrals[..., Referral.PRESENT, None])


class StructuredPolicy(MaskableActorCriticPolicy):
    """It decides a lone nurse's whole day, from the plain observation or from `cells`.

    An `extended` one has another critic, and the optimizer SOAP. Both only take the saved state.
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
        options.pop("use_sde", None)
        if extended:
            drop_stock_rmsprop(options)
            options.setdefault("optimizer_class", Soap)
        self._hidden = hidden
        self._extended = extended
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
            agency, place = np.nonzero(seen["cells"][..., CellColumn.COUNT])
            lists = Lists(
                agency,
                seen["cells"][agency, place],
                seen["waiting"],
                seen["constants"],
                seen.get("windows"),
            )
        else:
            lists = self._listed(seen["x"], seen["referrals"])
        counts = np.append(lists.cells[:, CellColumn.COUNT], lists.waiting[..., CellColumn.COUNT])
        if (counts < 0).any() or (counts % 1).any():
            raise InputError(
                "StructuredPolicy counts patients, so observations must not be normalised"
            )
        reading = Reading if lists.windows is None else WindowReading
        return reading(self.network, lists, int(vars(self.action_space)["nvec"][0]))

    def _listed(self, x: Array, referrals: Array) -> Lists:
        instance = vars(self.observation_space)["instance"]
        rows = referrals[referrals[..., Referral.PRESENT] != 0]
        expected = referral_features(instance)
        kind, region = (
            rows[:, c].astype(np.intp).clip(0, n - 1)
            for c, n in zip((Referral.SERVICE, Referral.REGION), expected.shape, strict=False)
        )
        if not np.array_equal(rows, expected[kind, region]):
            raise InputError(
                "these observations are normalised, or not of the instance that the policy was "
                "made for. Use OccupiedCells, or load the state_dict into a new model."
            )
        constants = np.tile(cells.constants_of(instance), (len(x), 1))
        windows = np.tile(cells.window_rows(instance), (len(x), 1, 1)) if instance.windows else None
        return Lists(
            *cells.occupied_cells(instance, x)[::2],
            _referral_rows(instance, referrals),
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

    def _predict(
        self, observation: Any, deterministic: bool = False, action_masks: Any = None
    ) -> Tensor:
        day = self._read(observation)
        size = len(next(iter(observation.values())))
        actions = torch.zeros(size, *self.action_space.shape or (), dtype=torch.long)
        for row in range(day.row.max(initial=-1) + 1):
            referrals = np.flatnonzero(day.row == row)
            log_chances = self._log_chances(day, referrals, action_masks)
            if deterministic:
                chosen = log_chances.argmax(dim=1)
            else:
                chosen = log_chances.exp().multinomial(1)[:, 0]
            day.decide(referrals, chosen.numpy())
            actions[torch.from_numpy(day.agency[referrals]), row] = chosen
        return actions

    def _refuse_training(self, *arguments: Any, **keywords: Any) -> Any:
        raise InputError(
            "a StructuredPolicy acts with predict, but can no longer be trained. Use hrsp-gym "
            "1.4.0 for that, or train an AgencyPolicy."
        )

    forward = evaluate_actions = predict_values = get_distribution = _refuse_training
