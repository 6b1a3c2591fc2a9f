"""Everything that resuming needs, in one safetensors file that is replaced atomically."""

import hashlib
import json
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save

from hrsp_gym.errors import InputError
from hrsp_gym.support.files import atomic, check_version, document

from .weights import snapshot

Weights = dict[str, torch.Tensor]


def _checksum(record: str, tensors: Weights) -> str:
    digest = hashlib.sha256(record.encode())
    for name, tensor in sorted(tensors.items()):
        digest.update(f"{name} {list(tensor.shape)} {tensor.dtype}".encode())
        digest.update(tensor.reshape(-1).view(torch.uint8).numpy().tobytes())
    return digest.hexdigest()


def save_checkpoint(path: Path, learner: Any, best: Weights, record: dict[str, Any]) -> None:
    tensors = {f"network/{name}": tensor for name, tensor in snapshot(learner.network).items()}
    tensors |= {f"best/{name}": tensor for name, tensor in best.items()}
    for index, state in learner.optimizer.state_dict()["state"].items():
        tensors |= {f"optimizer/{index}/{name}": value for name, value in state.items()}
    text = json.dumps(document("checkpoint", record))
    with atomic(path, overwrite=True) as scratch:
        scratch.write_bytes(save(tensors, {"record": text, "sha256": _checksum(text, tensors)}))


def read_checkpoint(path: Path) -> tuple[dict[str, Any], Weights]:
    try:
        with safe_open(path, "pt") as file:
            metadata = file.metadata()
            tensors = {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118
        record = json.loads(metadata["record"])
        del record["format"]
    except (SafetensorError, OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: damaged checkpoint ({error})") from None
    check_version(record.pop("format_version", None), path)
    if metadata.get("sha256") != _checksum(metadata["record"], tensors):
        raise InputError(f"{path}: damaged checkpoint (its checksum does not match)")
    return record, tensors


def _under(prefix: str, tensors: Weights) -> Weights:
    return {name.removeprefix(prefix): t for name, t in tensors.items() if name.startswith(prefix)}


def network_weights(tensors: Weights) -> Weights:
    return _under("network/", tensors)


def best_weights(tensors: Weights) -> Weights:
    return _under("best/", tensors)


def restore(learner: Any, tensors: Weights) -> None:
    """Load the network and the optimizer."""
    learner.network.load_state_dict(network_weights(tensors))
    state = learner.optimizer.state_dict()
    for name, tensor in _under("optimizer/", tensors).items():
        index, field = name.split("/")
        state["state"].setdefault(int(index), {})[field] = tensor
    learner.optimizer.load_state_dict(state)
