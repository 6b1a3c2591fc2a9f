"""SOAP (Vyas et al., 2024): Adam, run along the principal axes of each matrix's gradients."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_MOMENTUM = 0.95
_MEMORY = 0.99
# Steps between two searches for the axes, after a few early ones.
_PERIOD = 40
_EARLY = (1, 3, 8, 20)


def _axes(moments: Tensor) -> Tensor:
    identity = torch.eye(len(moments), device=moments.device, dtype=moments.dtype)
    scaled = moments / (moments.trace() + 1e-30) + 1e-7 * identity
    axes: Tensor = torch.linalg.eigh(scaled.double()).eigenvectors
    return axes.to(moments.dtype).contiguous()


class Soap(torch.optim.Optimizer):
    """Its state is plain tensors, so that a checkpoint needs no pickle."""

    def __init__(
        self, parameters: Iterable[Tensor], lr: float = 1e-3, weight_decay: float = 0.0
    ) -> None:
        super().__init__(parameters, {"lr": lr, "weight_decay": weight_decay})

    def _direction(self, gradient: Tensor, state: dict[str, Tensor]) -> Tensor:
        # A saved model may bring the state of another optimizer.
        if "mean" not in state:
            state.clear()
            state |= {name: torch.zeros_like(gradient) for name in ("mean", "square")}
            # As in Adam, the count stays on the CPU, where reading it waits for nothing.
            state["step"] = torch.tensor(0.0, device="cpu")
            if gradient.ndim == 2:
                rows, columns = (gradient.new_zeros(size, size) for size in gradient.shape)
                state |= {"rows": rows, "columns": columns}
        step = int(state["step"].add_(1))
        mean = state["mean"].lerp_(gradient, 1 - _MOMENTUM)
        if gradient.ndim == 2:
            state["rows"].addmm_(gradient, gradient.T, beta=_MEMORY, alpha=1 - _MEMORY)
            state["columns"].addmm_(gradient.T, gradient, beta=_MEMORY, alpha=1 - _MEMORY)
            if step in _EARLY or step % _PERIOD == 0 or "right" not in state:
                state["left"], state["right"] = _axes(state["rows"]), _axes(state["columns"])
            gradient, mean = (state["left"].T @ part @ state["right"] for part in (gradient, mean))
        square = state["square"].lerp_(gradient * gradient, 1 - _MEMORY) / (1 - _MEMORY**step)
        direction = mean / ((square.sqrt_() + 1e-8) * (1 - _MOMENTUM**step))
        return state["left"] @ direction @ state["right"].T if gradient.ndim == 2 else direction

    def step(self, closure: Any = None) -> Any:
        with torch.no_grad():
            for group in self.param_groups:
                for weights in (tensor for tensor in group["params"] if tensor.grad is not None):
                    direction = self._direction(weights.grad, self.state[weights])
                    if decay := group.get("weight_decay"):
                        weights.mul_(1 - group["lr"] * decay)
                    weights.add_(direction, alpha=-group["lr"])
