"""How much one step of policy improvement would gain on a policy."""

from typing import Any

import numpy as np

from hrsp_gym.adapters.policy import policy_on
from hrsp_gym.errors import InputError, check_count
from hrsp_gym.evaluation.episodes import play
from hrsp_gym.evaluation.statistics import estimate
from hrsp_gym.instances import load_instance
from hrsp_gym.process.spaces import one_of
from hrsp_gym.support.arrays import Observation
from hrsp_gym.support.parallel import Runner
from hrsp_gym.support.seeds import Purpose, episode_seeds

from ..comparison import instance_and_policies
from ..myopic.starts import myopic_starts
from ..names import make_policies
from ..rollout.policy import Rollout

# The policy plays so long before its state is taken, and this long for its daily cost.
_SETTLING_DAYS, _COSTED_DAYS = 40, 100


def _gains(rollout: Rollout, observation: Observation, seed: int) -> tuple[float, float]:
    """What the chosen action saves on fresh futures, and on those that chose it."""
    rng = np.random.default_rng([seed, 1])
    actions, seeming = rollout.compared(observation, rng)
    if not seeming:
        return 0.0, 0.0
    costs = rollout.costs(observation, actions, rng.integers(2**63, size=8 * rollout.samples))
    return float(np.mean(costs[0] - costs[1])), seeming


def rollout_room(
    policy: Any,
    instance: Any = None,
    *,
    states: int = 100,
    samples: int = 16,
    seed: int = 0,
    workers: int = 1,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> dict[str, float]:
    """Estimate what `rollout` would save on a policy, without playing it for years.

    In states that the policy meets, `rollout` picks an action. Its mean gain, as a share of the
    policy's daily cost, is the saving to first order. It is no bound on the distance from optimal.

    Args:
        policy: Anything that `evaluate` takes as one policy.
        instance: As in `evaluate`.
        states: The number of states to try, at least 2.
        samples: As for `rollout`: the futures of its first round.
        seed: The seed that chooses the patients.
        workers: Local processes. Results do not depend on their number.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Whether a terminal shows a progress bar. By default it does after two seconds.

    Returns:
        In percent: `gain`, measured on fresh futures, which is what this `rollout` would save;
            `optimistic`, on the futures that chose the action, which overstates what any choice
            among its candidates would; and `gain_se` and `optimistic_se`.

    Raises:
        InputError: If an argument is wrong, or the policy costs nothing.
    """
    check_count("states", states, least=2, most=100_000)
    runner = Runner(workers, scheduler, progress)
    instance, named = instance_and_policies(instance, {"the policy": policy})
    problem = load_instance(instance)
    acting = policy_on(problem, "the policy", make_policies(named, problem)["the policy"])
    rollout = Rollout(problem, acting, samples)
    seeds = episode_seeds(Purpose.EVALUATION, seed, states)
    start = myopic_starts(problem, seeds)
    start = play(start, acting, _SETTLING_DAYS)[0]
    daily, observations = play(start, acting, _COSTED_DAYS)[1].daily[0].mean(), start.observe()
    if not daily > 0:
        raise InputError("this policy costs nothing, so there is nothing to save")
    tasks = [(rollout, one_of(observations, i), own) for i, own in enumerate(seeds)]
    gain, optimistic = map(
        estimate, 100 * np.transpose(runner.map(_gains, tasks, "rolling out")) / daily
    )
    return {
        "gain": gain.mean,
        "gain_se": gain.se,
        "optimistic": optimistic.mean,
        "optimistic_se": optimistic.se,
    }
