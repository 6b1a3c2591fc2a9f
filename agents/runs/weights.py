"""Agents on disk: `agent.json` and `weights.safetensors`. Nothing here reads a pickle."""

import hashlib
from pathlib import Path
from typing import Any

from hrsp_gym.errors import InputError, require_extra, unknown
from hrsp_gym.support.files import PathLike, atomic, read_bytes, read_document, write_document

from .settings import TrainSettings, stored_settings

AGENT = "agent.json"
WEIGHTS = "weights.safetensors"
LOGS = "tensorboard"
AGENT_NAMES = ("model-free", "generalist-v2", "team")
SHIPPED = Path(__file__).parents[1] / "shipped"


def require_torch() -> None:
    require_extra("rl", "torch", "safetensors")


def require_rl() -> None:
    require_extra("rl", "torch", "safetensors", "stable_baselines3", "sb3_contrib", "tensorboard")


def snapshot(network: Any) -> dict[str, Any]:
    """Return a copy of a torch module's weights."""
    return {
        name: tensor.detach().clone().contiguous() for name, tensor in network.state_dict().items()
    }


def save_agent(folder: Path, weights: dict[str, Any], record: dict[str, Any]) -> None:
    from safetensors.torch import save

    data = save(weights)
    with atomic(folder / WEIGHTS, overwrite=True) as scratch:
        scratch.write_bytes(data)
    body = {**record, "weights_sha256": hashlib.sha256(data).hexdigest()}
    write_document(folder / AGENT, "agent", body, overwrite=True)


def agent_folder(source: PathLike) -> Path:
    if isinstance(source, str) and source in AGENT_NAMES:
        return SHIPPED / source
    path = Path(source)
    if path.suffix == ".zip":
        raise InputError(
            f"{path}: a stable-baselines3 zip holds pickles, which are never loaded here. If you "
            "trust it, load it with its algorithm's class and pass the model to evaluate()."
        )
    if not path.exists():
        raise unknown("agent or folder", str(source), AGENT_NAMES)
    if path.is_dir():
        return path
    if path.name not in (AGENT, WEIGHTS):
        raise InputError(f"{path} is no agent; give the folder of a run")
    return path.parent


def read_settings(folder: Path) -> tuple[TrainSettings, str]:
    """Return the settings that an agent was trained with, and the checksum of its weights."""
    with read_document(folder / AGENT, "agent") as record:
        return stored_settings(record["settings"]), record["weights_sha256"]


def read_agent(source: PathLike) -> tuple[TrainSettings, dict[str, Any]]:
    """Return the settings that an agent was trained with, and its weights."""
    folder = agent_folder(source)
    require_torch()
    from safetensors import SafetensorError
    from safetensors.torch import load

    settings, checksum = read_settings(folder)
    path = folder / WEIGHTS
    data = read_bytes(path)
    try:
        weights = load(data) if hashlib.sha256(data).hexdigest() == checksum else None
    except SafetensorError:
        weights = None
    if weights is None or not all(tensor.isfinite().all() for tensor in weights.values()):
        raise InputError(f"{path}: damaged, or not the weights that agent.json describes")
    return settings, weights


def take_over(network: Any, source: PathLike) -> None:
    """Give a network all the weights of an agent. Those that the agent lacks stay as they are."""
    settings, weights = read_agent(source)
    if not weights.keys() <= network.state_dict().keys():
        raise InputError(
            f"start_from: {source} is an agent of another kind (algorithm {settings.algorithm!r})"
        )
    network.load_state_dict(weights, strict=False)
