"""Agents on disk: `agent.json` and `weights.safetensors`. Nothing here reads a pickle."""

import hashlib
from pathlib import Path
from typing import Any

from hrsp_gym.errors import InputError, check_options, require_extra, unknown
from hrsp_gym.policy import Policy
from hrsp_gym.process.setting import setting_of
from hrsp_gym.support.files import PathLike, atomic, read_bytes, read_document, write_document

from .settings import TrainSettings

AGENT, WEIGHTS = "agent.json", "weights.safetensors"
AGENT_NAMES = ("ppo", "value", "generalist", "structured")
SHIPPED = Path(__file__).parent / "shipped"


def require_rl() -> None:
    require_extra("rl", "torch", "safetensors", "stable_baselines3", "sb3_contrib", "tensorboard")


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


def load_agent(name_or_path: PathLike, env: Any, **options: Any) -> Policy:
    """Open a shipped agent or a training run. No pickle is read.

    Args:
        name_or_path: One of `AGENT_NAMES`, or the folder of a run.
        env: The environment to act in, or an instance.
        **options: Value agents take `beam_width`, the number of partial plans that their
            look-ahead keeps; 1 is greedy.

    Returns:
        A `Policy` for the plain observation.

    Raises:
        InputError: If the files are damaged, or the weights do not fit the instance.
        MissingExtraError: Without the `rl` extra.

    Examples:
        >>> load_agent("generalist", "small").instance.area.regions
        12
    """
    folder = agent_folder(name_or_path)
    require_rl()
    import torch
    from safetensors import SafetensorError
    from safetensors.torch import load

    with read_document(folder / AGENT, "agent") as record:
        settings, checksum = TrainSettings(**record["settings"]), record["weights_sha256"]
    check_options(options, ["beam_width"] if settings.algorithm == "value" else [])
    path, setting = folder / WEIGHTS, setting_of(env)
    data = read_bytes(path)
    if setting.instance.nurses:
        raise InputError("agents are for one nurse, and this instance has a team")
    try:
        weights = load(data) if hashlib.sha256(data).hexdigest() == checksum else None
    except SafetensorError:
        weights = None
    if weights is None or not all(tensor.isfinite().all() for tensor in weights.values()):
        raise InputError(f"{path}: damaged, or not the weights that agent.json describes")

    def filled(network: Any) -> Any:
        try:
            network.load_state_dict(weights)
        except RuntimeError:
            raise InputError(f"{path}: these weights do not fit this instance's spaces") from None
        return network

    # Building a network draws initial weights, which must not move the caller's generator.
    with torch.random.fork_rng(devices=[]):
        if settings.algorithm == "value":
            from .value.network import ValueNetwork
            from .value.policy import ValuePolicy

            options.setdefault("beam_width", settings.beam_width)
            return ValuePolicy(setting, filled(ValueNetwork()).tables(setting.instance), **options)
        from .sb3.learner import sb3_policy

        network, policy = sb3_policy(settings, setting)
    filled(network)
    return policy
