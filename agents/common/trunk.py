"""The part that the networks of `generalist-v2` and `model-free` share."""

import torch
from torch import Tensor, nn
from torch.nn.functional import silu


def scaled(layer: nn.Linear, factor: float = 0.0) -> nn.Linear:
    """Multiply a layer's first weights by a factor, and return it."""
    with torch.no_grad():
        for weights in layer.parameters():
            weights.mul_(factor)
    return layer


class Trunk(nn.Module):
    """Encodes an instance and each coming day, for a hypernetwork that writes the days' layers."""

    def __init__(self, whole: int, types: int, days: int, hidden: int) -> None:
        super().__init__()
        self.whole = nn.Linear(whole, hidden)
        self.types = nn.Linear(types, hidden)
        self.each_type = nn.Linear(hidden, hidden)
        self.all_types = nn.Linear(hidden, hidden)
        self.days = nn.Linear(days, hidden)
        self.context = nn.Linear(hidden, 2 * hidden)
        self.each_day = nn.Linear(hidden, hidden)

    def encode(
        self, whole: Tensor, types: Tensor, shares: Tensor, days: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return the (M, hidden) instances and their (M, days, hidden) days.

        `whole` has been through its layer already. The service types count by their `shares`.
        """
        types = silu(self.each_type(silu(whole[:, None] + self.types(types))))
        whole = whole + (types * shares[..., None]).sum(dim=1)
        whole = whole + silu(self.all_types(whole))
        scale, shift = self.context(whole)[:, None].chunk(2, dim=-1)
        days = silu(self.days(days) * (1 + scale / 2) + shift)
        return whole, days + silu(self.each_day(days))
