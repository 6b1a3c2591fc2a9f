"""Everything that resuming needs, in one safetensors file that is replaced atomically."""

import json
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save_file

from ..errors import InputError
from ..files import atomic, check_version, document

Weights = dict[str, torch.Tensor]


def snapshot(network: torch.nn.Module) -> Weights:
    return {
        name: tensor.detach().clone().contiguous() for name, tensor in network.state_dict().items()
    }


def save_checkpoint(path: Path, learner: Any, best: Weights, record: dict[str, Any]) -> None:
    tensors = {f"network/{name}": tensor for name, tensor in snapshot(learner.network).items()}
    tensors |= {f"best/{name}": tensor for name, tensor in best.items()}
    for index, state in learner.optimizer.state_dict()["state"].items():
        tensors |= {f"optimizer/{index}/{name}": value for name, value in state.items()}
    with atomic(path, overwrite=True) as scratch:
        save_file(tensors, scratch, {"record": json.dumps(document("checkpoint", record))})


def read_checkpoint(path: Path) -> tuple[dict[str, Any], Weights]:
    try:
        with safe_open(path, "pt") as file:
            record = json.loads(file.metadata()["record"])
            tensors = {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118
        del record["format"]
    except (SafetensorError, OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: damaged checkpoint ({error})") from None
    check_version(record.pop("format_version", None), path)
    return record, tensors


def restore(learner: Any, tensors: Weights) -> Weights:
    """Load the network and the optimizer, and return the best weights so far."""

    def under(prefix: str) -> Weights:
        return {
            name.removeprefix(prefix): t for name, t in tensors.items() if name.startswith(prefix)
        }

    learner.network.load_state_dict(under("network/"))
    state = learner.optimizer.state_dict()
    for name, tensor in under("optimizer/").items():
        index, field = name.split("/")
        state["state"].setdefault(int(index), {})[field] = tensor
    learner.optimizer.load_state_dict(state)
    return under("best/")
