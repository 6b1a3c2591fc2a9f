"""Refuse what `AgencyNetwork` would answer wrongly."""

import torch
from torch import Tensor, nn

from hrsp_gym.cells import AgencyColumn, CellColumn, NurseColumn, ServiceColumn, TakerColumn
from hrsp_gym.errors import InputError
from hrsp_gym.process.spaces import MASK

from .lists import Seen

# Running statistics bring a constant close to 0. No shift, visit or window is so short.
_LEAST_HOURS = 0.02


def check_weights(network: nn.Module) -> None:
    weights = torch.cat([tensor.detach().flatten() for tensor in network.parameters()])
    if not weights.isfinite().all():
        raise InputError("the network's weights hold NaN or infinity, so its training has diverged")


def _are_counts(*parts: Tensor) -> Tensor:
    values = torch.cat([part.flatten() for part in parts])
    return ((values >= 0) & (values == values.round())).all()


def _are_flags(values: Tensor) -> Tensor:
    return (values == (values > 0)).all()


def _raw_keys(seen: Seen) -> dict[str, Tensor]:
    """Return for each key whether it has the whole numbers and the signs of a raw observation."""
    cells, waiting, takers, nurses, services, constants, agency = (
        seen[key]
        for key in ("cells", "waiting", "takers", "nurses", "services", "constants", "agency")
    )
    discount = agency[:, AgencyColumn.DISCOUNT]
    room = agency[:, AgencyColumn.WINDOWS :]
    found = {
        "cells": _are_counts(cells[..., : CellColumn.HOURS], cells[..., CellColumn.PATTERN]),
        "cell_nurses": _are_counts(seen["cell_nurses"]),
        "waiting": _are_flags(waiting[..., CellColumn.COUNT])
        & _are_counts(waiting[..., CellColumn.DAY : CellColumn.HOURS]),
        "takers": _are_counts(takers[..., : TakerColumn.DEPOT]),
        "nurses": _are_flags(nurses[..., NurseColumn.PRESENT])
        & (nurses[:, 0, NurseColumn.REGULAR] > _LEAST_HOURS).all(),
        "skills": _are_flags(seen["skills"]),
        "services": _are_counts(services[..., ServiceColumn.PATTERN : ServiceColumn.MEAN]),
        "constants": (constants >= 0).all() & (constants[:, 0] > _LEAST_HOURS).all(),
        "agency": _are_counts(room - 1) & ((discount > 0) & (discount <= 1)).all(),
    }
    if "windows" in seen:
        hours = seen["windows"][..., 0]
        found["windows"] = ((hours == 0) | (hours > _LEAST_HOURS)).all()
    return found


def check_observation(seen: Seen) -> None:
    """`seen` is a batch, and may have the masks among its keys."""
    if not torch.stack([part.sum() for part in seen.values()]).isfinite().all():
        raise InputError("the observation holds NaN or infinity")
    raw = _raw_keys(seen)
    if not torch.stack(list(raw.values())).all():
        changed = ", ".join(key for key, is_raw in raw.items() if not is_raw)
        raise InputError(
            "AgencyNetwork counts patients and hours, so observations must not be normalised, and "
            f"these keys are: {changed}"
        )
    if MASK in seen:
        size, rows = seen["waiting"].shape[:2]
        width = rows * _choices(seen)
        if len(seen[MASK]) != size or seen[MASK][0].numel() != width:
            raise InputError(
                f"the masks must have the shape {(size, width)}, not {tuple(seen[MASK].shape)}"
            )


def _choices(seen: Seen) -> int:
    return 1 + seen["nurses"].shape[1] * int(seen["agency"][0, AgencyColumn.WINDOWS :].prod())


def check_action(seen: Seen, action: Tensor) -> None:
    shape = tuple(seen["waiting"].shape[:2])
    if tuple(action.shape if action.ndim > 1 else action[None].shape) != shape:
        raise InputError(
            f"the action must have the shape {shape}, with a row for each environment, not "
            f"{tuple(action.shape)}"
        )
    if not _are_counts(action.float()) or action.max() >= _choices(seen):
        raise InputError(f"the action must hold whole numbers from 0 to {_choices(seen) - 1}")
