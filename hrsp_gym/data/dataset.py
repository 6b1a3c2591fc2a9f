"""Record a policy's episodes as a Minari dataset."""

import importlib
import re
import shutil
import warnings
from contextlib import nullcontext
from typing import Any

import gymnasium as gym
import numpy as np

from ..adapters.context import instance_and_models
from ..adapters.kinds import name_of
from ..adapters.policy import diversion_of, policy_on
from ..adapters.trees import stacked
from ..envs.sampling import sample_action
from ..errors import InputError, check_count, require_extra
from ..evaluation.episodes import seeded
from ..instances import Instance, InstanceLike, instance_names, load_instance
from ..policy import Policy
from ..support.files import FORMAT_VERSION, check_new
from ..support.seeds import Purpose, episode_seeds
from ..support.validation import plain
from ..wrappers import FlatObservation

_REFERENCE_EPISODES = 20


def _play(env: Any, policy: Policy | None, seed: int) -> dict[str, list[Any]]:
    """One episode; without a policy, of random legal actions. A policy decides a day at a time."""
    inner, masks = env.unwrapped, env.get_wrapper_attr("action_masks")
    observation, info = env.reset(seed=seed)
    seen = {
        "observations": [observation],
        "infos": [info | {"action_mask": masks()}],
        "actions": [],
        "rewards": [],
    }
    rng, pending, truncated = np.random.default_rng([seed, 1]), list[Any](), False
    with seeded(policy, seed) if policy else nullcontext():
        while not truncated:
            if policy and not pending:
                state = inner.plain_state()[1]
                action = policy.predict(state, deterministic=True)[0]
                pending = list(action[: max(state["y"].sum(), 1)]) if inner.sequential else [action]
            action = pending.pop(0) if policy else sample_action(env, rng)
            observation, reward, _, truncated, info = env.step(action)
            for values, value in zip(
                seen.values(),
                (observation, info | {"action_mask": masks()}, action, reward),
                strict=True,
            ):
                values.append(value)
    return seen


def _buffer(episode: dict[str, list[Any]], number: int, seed: int) -> Any:
    from minari.data_collector import EpisodeBuffer

    steps = len(episode["rewards"])
    return EpisodeBuffer(
        id=number,
        seed=seed,
        rewards=episode["rewards"],
        terminations=[False] * steps,
        truncations=[False] * (steps - 1) + [True],
        **{name: stacked(episode[name]) for name in ("observations", "actions", "infos")},
    )


def check_dataset_id(dataset_id: str) -> None:
    """Refuse an id that Minari would refuse after the recording, or that is taken."""
    require_extra("minari", "minari", "h5py")
    from minari.dataset.minari_dataset import DATASET_ID_RE
    from minari.storage.datasets_root_dir import get_dataset_path

    ours = r"([\w-]+/)*[\w-]+-v(0|[1-9]\d*)"
    if not (re.fullmatch(ours, str(dataset_id), re.ASCII) and DATASET_ID_RE.fullmatch(dataset_id)):
        raise InputError(
            f"a dataset id looks like 'hrsp/base/alp-v0', not {dataset_id!r}; "
            "a namespace needs two characters or more"
        )
    path = get_dataset_path(dataset_id)
    if path.exists():
        raise InputError(f"the dataset {dataset_id} exists already; choose another version")
    check_new(path)


def _policy(instance: Instance, policy: Any) -> Policy:
    # The core's one use of the layer above, for policies that are given by name.
    names = importlib.import_module("hrsp_gym.baselines.names")
    policy = names.make_policies({"": policy}, instance)[""]
    return policy_on(instance, "the policy", policy)


def _env(instance: InstanceLike, policy: Policy, days: int, flat: bool, sequential: bool) -> Any:
    problem: Instance = load_instance(instance)
    # The dataset holds the whole instance, so that its environment can be made anywhere.
    stored = instance if instance in instance_names() else plain(problem)
    if sequential and diversion_of(policy) == "agent":
        raise InputError("one referral a step needs diversions at least cost")
    if sequential:
        # d3rlpy asks for a limit on steps. The one on days always comes first.
        steps = days * problem.max_referrals
        env = gym.make("HRSPSequential-v0", steps, instance=stored, max_days=days)
    else:
        own: dict[str, Any] = {"diversion": "agent"} if diversion_of(policy) == "agent" else {}
        env = gym.make("HRSP-v0", days, instance=stored, **own)
    return FlatObservation(env) if flat else env


def record_dataset(
    dataset_id: str,
    policy: Any,
    instance: Any = None,
    *,
    episodes: int = 10,
    days: int = 365,
    seed: int = 0,
    flat: bool = False,
    sequential: bool = False,
    reference: Any = "alp",
) -> Any:
    """Record a policy's episodes under Minari's root, `MINARI_DATASETS_PATH`.

    Episodes start empty, on the training seeds. `infos["action_mask"][t]` goes with observation t.

    Args:
        dataset_id: Such as "hrsp/base/alp-v0".
        policy: Anything that `evaluate` takes as one policy.
        instance: By default the one that the policy was made for, or else `base`.
        episodes: How many to record.
        days: Days in each episode.
        seed: The seed that chooses the patients.
        flat: Record one vector, as `FlatObservation` gives it.
        sequential: Record one referral a step, as in `HRSPSequential-v0`.
        reference: The policy whose mean return `minari.get_normalized_score` puts at 1, where
            random legal actions are at 0. Both run 20 episodes. None stores no such scores.

    Returns:
        The `MinariDataset`.

    Raises:
        InputError: Before anything is recorded, if the id is malformed or taken.
        MissingExtraError: Without the `minari` extra.
    """
    check_dataset_id(dataset_id)
    import minari
    from minari.storage.datasets_root_dir import get_dataset_path

    check_count("episodes", episodes)
    check_count("days", days)
    instance, named = instance_and_models(instance, {"the policy": policy})
    problem = load_instance(instance)
    acting = _policy(problem, named["the policy"])
    env = _env(instance, acting, days, flat, sequential)
    scores = {}
    if reference is not None:
        best = _policy(problem, reference)
        seeds = episode_seeds(Purpose.EVALUATION, 0, _REFERENCE_EPISODES)
        daily = _env(instance, best, days, False, False)
        for name, one in (("ref_min_score", None), ("ref_max_score", best)):
            scores[name] = float(np.mean([sum(_play(daily, one, s)["rewards"]) for s in seeds]))
        scores["num_episodes_average_score"] = _REFERENCE_EPISODES
    seeds = episode_seeds(Purpose.TRAINING, seed, episodes)
    buffers = [_buffer(_play(env, acting, s), number, s) for number, s in enumerate(seeds)]
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*is set to None")
            return minari.create_dataset_from_buffers(
                dataset_id,
                buffers,
                env=env,
                algorithm_name=policy if isinstance(policy, str) else name_of(policy),
                description=f"hrsp-gym format_version {FORMAT_VERSION}, instance {problem.digest}",
                **scores,
            )
    except BaseException:
        shutil.rmtree(get_dataset_path(dataset_id), ignore_errors=True)
        raise
