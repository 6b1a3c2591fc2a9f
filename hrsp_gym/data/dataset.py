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
from ..adapters.stack import read_stack
from ..adapters.trees import stacked
from ..envs.sampling import sample_action
from ..envs.single import HRSPEnv
from ..errors import InputError, check_count, require_extra
from ..evaluation.episodes import seeded
from ..instances import Instance, InstanceLike, instance_names, load_instance
from ..policy import Policy
from ..support.files import FORMAT_VERSION, check_new
from ..support.seeds import Purpose, episode_seeds
from ..support.validation import plain

_REFERENCE_EPISODES = 20


def _policy_actions(core: HRSPEnv, policy: Policy) -> list[Any]:
    """Return the actions of the environment's steps in which the policy decides the next day."""
    instance, state = core.plain_state()
    plain = policy.predict(state, deterministic=True)[0]
    steps = plain[: max(state["y"].sum(), 1), None] if core.setting.sequential else plain[None]
    if core.view:
        steps = core.view.shown_choices(instance, steps)
    return list(steps[:, 0] if core.setting.sequential else steps)


def _play(env: Any, policy: Policy | None, seed: int) -> dict[str, list[Any]]:
    """Return one episode. Without a policy, it is of random legal actions."""
    core = env.unwrapped
    episode: dict[str, list[Any]] = {"observations": [], "infos": [], "actions": [], "rewards": []}

    def keep(observation: Any, info: dict[str, Any]) -> None:
        episode["observations"].append(observation)
        episode["infos"].append(info | {"action_mask": core.action_masks()})

    keep(*env.reset(seed=seed))
    rng = np.random.default_rng([seed, 1])
    pending: list[Any] = []
    truncated = False
    with seeded(policy, seed) if policy else nullcontext():
        while not truncated:
            if not pending:
                pending = _policy_actions(core, policy) if policy else [sample_action(env, rng)]
            action = pending.pop(0)
            observation, reward, _, truncated, info = env.step(action)
            keep(observation, info)
            episode["actions"].append(action)
            episode["rewards"].append(reward)
    return episode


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


def _env(instance: InstanceLike, options: dict[str, Any], policy: Policy, days: int) -> Any:
    """Return the environment in which the policy is recorded."""
    problem = load_instance(instance)
    # The dataset holds the whole instance, so that its environment can be made anywhere.
    options = options | {"instance": instance if instance in instance_names() else plain(problem)}
    if diversion_of(policy) == "agent":
        options["diversion"] = "agent"
    elif options.get("diversion") == "agent":
        raise InputError('for diversion="agent", make the policy for such an environment')
    if not options.get("sequential"):
        return gym.make("HRSP-v0", days, **options)
    # d3rlpy asks for a limit on steps. The one on days always comes first.
    return gym.make("HRSPSequential-v0", days * problem.max_referrals, max_days=days, **options)


def _options_of(instance: Any, given: dict[str, Any]) -> dict[str, Any]:
    """Return the options of the environment that was passed as the instance, and those given."""
    if not hasattr(instance, "unwrapped"):
        return given
    stack = read_stack(instance)
    if stack.classes:
        names = ", ".join(kind.__name__ for kind in stack.classes)
        raise InputError(
            f"the dataset would be recorded without {names}. Pass the instance, with options such "
            "as observation and reward in the place of wrappers."
        )
    return stack.setting.options | given


def _reference_returns(
    instance: InstanceLike, options: dict[str, Any], reference: Policy, days: int
) -> dict[str, Any]:
    """Return what `minari.get_normalized_score` needs, in the units of the dataset's rewards."""
    kept: dict[str, Any] = {
        name: options[name] for name in ("reward", "reward_scale") if name in options
    }
    env = _env(instance, kept, reference, days)
    seeds = episode_seeds(Purpose.EVALUATION, 0, _REFERENCE_EPISODES)
    scores: dict[str, Any] = {"num_episodes_average_score": _REFERENCE_EPISODES}
    for name, policy in (("ref_min_score", None), ("ref_max_score", reference)):
        returns = [np.sum(_play(env, policy, seed)["rewards"]) for seed in seeds]
        scores[name] = float(np.mean(returns))
    return scores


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
    **options: Any,
) -> Any:
    """Record a policy's episodes under Minari's root, `MINARI_DATASETS_PATH`.

    Episodes start empty, on the training seeds. `infos["action_mask"][t]` goes with observation t.

    Args:
        dataset_id: Such as "hrsp/base/alp-v0".
        policy: Anything that `evaluate` takes as one policy.
        instance: By default the one that the policy was made for, or else `base`. An environment
            without wrappers stands for its instance and all of its options.
        episodes: How many to record.
        days: Days in each episode.
        seed: The seed that chooses the patients.
        flat: The same as `observation="flat"`.
        sequential: Record one referral a step, as in `HRSPSequential-v0`.
        reference: The policy whose mean return `minari.get_normalized_score` puts at 1, where
            random legal actions are at 0. Both run 20 episodes. None stores no such scores.
        **options: Those of `gym.make`, such as `observation="cells"`.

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
    if flat and options.setdefault("observation", "flat") != "flat":
        raise InputError(f"flat=True contradicts observation={options['observation']!r}")
    if sequential:
        options["sequential"] = True
    options = _options_of(instance, options)
    instance, named = instance_and_models(instance, {"the policy": policy})
    problem = load_instance(instance)
    acting = _policy(problem, named["the policy"])
    env = _env(instance, options, acting, days)
    scores = {}
    if reference is not None:
        scores = _reference_returns(instance, options, _policy(problem, reference), days)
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
