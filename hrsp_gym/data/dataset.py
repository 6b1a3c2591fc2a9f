"""Record a policy's episodes as a Minari dataset."""

import re
import shutil
import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from ..errors import InputError, check_count, require_extra
from ..evaluation.episodes import actor, diversion_of
from ..files import FORMAT_VERSION
from ..instances import Instance, InstanceLike, instance_names, load_instance
from ..policy import Policy
from ..seeds import Purpose, episode_seeds
from ..spaces import as_batch
from ..state import COST_PARTS
from ..validation import plain


def _episode(env: Any, policy: Any, number: int, seed: int) -> Any:
    from minari.data_collector import EpisodeBuffer

    observation, _ = env.reset(seed=seed)
    act, masks = actor(policy, env.unwrapped._simulator), env.unwrapped.action_masks
    if isinstance(policy, Policy):
        policy.seed(seed)
    observations, infos = [observation], [dict.fromkeys(COST_PARTS, 0.0) | {"action_mask": masks()}]
    actions, rewards, truncated = [], [], False
    while not truncated:
        actions.append(act(as_batch(observation))[0])
        observation, reward, _, truncated, info = env.step(actions[-1])
        observations.append(observation)
        rewards.append(reward)
        infos.append(info | {"action_mask": masks()})
    return EpisodeBuffer(
        id=number,
        seed=seed,
        observations={name: np.stack([o[name] for o in observations]) for name in observation},
        actions=np.stack(actions),
        rewards=rewards,
        terminations=[False] * len(rewards),
        truncations=[False] * (len(rewards) - 1) + [True],
        infos={name: np.stack([info[name] for info in infos]) for name in infos[0]},
    )


def record_dataset(
    dataset_id: str,
    policy: Any,
    instance: InstanceLike = "base",
    *,
    episodes: int = 10,
    days: int = 365,
    seed: int = 0,
) -> Any:
    """Write a dataset under Minari's root (`MINARI_DATASETS_PATH`), and return it.

    Episodes start empty, on the training seeds. `infos["action_mask"][t]` goes with observation t.
    """
    require_extra("minari", "minari", "h5py")
    import minari
    from minari.storage.datasets_root_dir import get_dataset_path

    check_count("episodes", episodes)
    check_count("days", days)
    if not re.fullmatch(r"([\w-]+/)*[\w-]+-v\d+", dataset_id, re.ASCII):
        raise InputError(f"a dataset id looks like 'hrsp/base/alp-v0', not {dataset_id!r}")
    if get_dataset_path(dataset_id).exists():
        raise InputError(f"the dataset {dataset_id} exists already; choose another version")
    problem: Instance = load_instance(instance)
    # The dataset holds the whole instance, so that its environment can be made anywhere.
    options: dict[str, Any] = {
        "instance": instance if instance in instance_names() else plain(problem)
    }
    if not problem.nurses:
        options["diversion"] = diversion_of(policy, problem)
    env = gym.make(
        "HRSPTeam-v0" if problem.nurses else "HRSP-v0", max_episode_steps=days, **options
    )
    seeds = episode_seeds(Purpose.TRAINING, seed, episodes)
    buffers = [_episode(env, policy, number, s) for number, s in enumerate(seeds)]
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*is set to None")
            return minari.create_dataset_from_buffers(
                dataset_id,
                buffers,
                env=env,
                algorithm_name=type(policy).__name__,
                description=f"hrsp-gym format_version {FORMAT_VERSION}, instance {problem.digest}",
            )
    except BaseException:
        shutil.rmtree(get_dataset_path(dataset_id), ignore_errors=True)
        raise
