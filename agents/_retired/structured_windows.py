"""`StructuredNetwork` under time windows. It reads each window as an agency with a short shift."""

import numpy as np
import torch
from torch import Tensor

from hrsp_gym.cells import CellColumn
from hrsp_gym.support.arrays import Array

from .structured_network import Lists, Reading, StructuredNetwork


class WindowReading:
    """With the attributes and methods of a `Reading`, for choices of a window and a day."""

    def __init__(self, network: StructuredNetwork, lists: Lists, choices: int) -> None:
        assert lists.windows is not None
        size, count, _ = lists.windows.shape
        self._days = (choices - 1) // count
        self._real = lists.windows[..., 0] > 0
        constants = lists.constants.repeat(count, axis=0)
        constants[:, 0] = np.where(self._real, lists.windows[..., 0], 1).ravel()
        each = Lists(
            lists.agency * count + lists.cells[:, CellColumn.WINDOW].astype(np.intp),
            lists.cells[:, : CellColumn.WINDOW],
            lists.waiting[..., : CellColumn.WINDOW].repeat(count, axis=0),
            constants,
            lists.windows.reshape(size * count, 1, -1),
        )
        self._each = Reading(network, each, 1 + self._days)
        self.agency, self.row = np.nonzero(lists.waiting[..., CellColumn.COUNT])
        places = np.zeros((size * count, lists.waiting.shape[1]), np.intp)
        places[self._each.agency, self._each.row] = np.arange(len(self._each.row))
        # (R, S) each referral, as each window's reading counts it.
        self._places = places.reshape(size, count, -1)[self.agency, :, self.row]
        bits = lists.waiting[self.agency, self.row, CellColumn.WINDOW, None].astype(np.intp)
        allowed = (bits >> np.arange(count) & 1 > 0)[..., None] & self._each.legal[self._places, 1:]
        self.legal = np.pad(
            allowed.reshape(-1, choices - 1), ((0, 0), (1, 0)), constant_values=True
        )

    def decide(self, referrals: Array, choices: Array) -> None:
        window, wait = np.divmod(choices[:, None] - 1, self._days)
        by_window = (wait + 1) * (window == np.arange(self._places.shape[1]))
        self._each.decide(self._places[referrals].ravel(), by_window.ravel())

    def logits(self, referrals: Array) -> Tensor:
        """Each window's bookings count against its own rejection."""
        by_window = self._each.logits(self._places[referrals].ravel())
        booking = (by_window[:, 1:] - by_window[:, :1]).view(
            len(referrals), self.legal.shape[1] - 1
        )
        return torch.nn.functional.pad(booking, (1, 0))
