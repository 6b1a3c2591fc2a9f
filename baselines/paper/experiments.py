"""The computations. Each returns plain data, which is stored as one finished row."""

import time
from dataclasses import asdict
from typing import Any

import numpy as np

from hrsp_gym.evaluation import Protocol, compare
from hrsp_gym.evaluation.episodes import play
from hrsp_gym.instances import Instance, load_instance
from hrsp_gym.instances.named import circular_spec, drawn_types
from hrsp_gym.policy import Policy
from hrsp_gym.process.spaces import Referral, choices
from hrsp_gym.support.arrays import Array, Observation
from hrsp_gym.support.seeds import Purpose, episode_seeds
from hrsp_gym.support.validation import record_of

from ..alp import VARIANTS, acceptance_regions, epsilon_pieces
from ..alp.column_generation import ColumnGeneration
from ..alp.policy import ALPPolicy
from ..alp.tuning import tuned_alp
from ..comparison import evaluate
from ..myopic.policy import Myopic
from ..myopic.starts import myopic_starts
from ..names import make_policies

POLICIES = ("alp-paper", "myopic-paper", "sb", "alp", "myopic")
Result = dict[str, Any]


def instance_row(name: str, protocol: Protocol) -> Result:
    report = evaluate(list(POLICIES), name, reference="myopic-paper", **asdict(protocol))
    return {"report": record_of(report)}


def variant_instance(number: int) -> tuple[Instance, float]:
    """A random instance on the 2 × 3 area, and its ε, as in section EC.3."""
    rng = np.random.default_rng([3, number])
    demand, overtime = float(rng.choice([7.5, 8, 8.5, 9, 9.5])), int(rng.choice([0, 2]))
    spec = circular_spec(drawn_types(1, rng), daily_hours=demand, overtime=overtime)
    spec["area"] = {"shape": "rectangular", "rows": 2, "columns": 3, "diameter_hours": 0.5}
    return Instance(**spec), float(rng.uniform(0, 1.5))


def variant_row(name: str, protocol: Protocol) -> Result:
    instance, epsilon = variant_instance(int(name.removeprefix("variants-")))
    ColumnGeneration(instance).solve(epsilon)  # Compiling and imports stay out of the times.
    result = {}
    for variant in VARIANTS:
        began = time.perf_counter()
        found = ColumnGeneration(instance, variant).solve(epsilon)
        value = found.value({"x": np.full(found.tau.shape, epsilon), "y": instance.arrival_rate})
        result[variant] = {"seconds": time.perf_counter() - began, "objective": float(value)}
    return result


def _choice_counts(policy: Policy, protocol: Protocol) -> Array:
    """(K, L, choices) how often each choice was made."""
    instance = policy.instance
    counts = np.zeros((*instance.arrival_rate.shape, choices(instance)), int)

    def count(observations: Observation, actions: Array) -> None:
        rows = observations["referrals"].astype(np.intp)
        i, n = np.nonzero(rows[..., Referral.PRESENT])
        np.add.at(
            counts, (rows[i, n, Referral.SERVICE], rows[i, n, Referral.REGION], actions[i, n]), 1
        )

    seeds = episode_seeds(Purpose.EVALUATION, protocol.seed, protocol.episodes)
    play(
        myopic_starts(instance, seeds, protocol.warm_up_days),
        policy,
        protocol.days,
        count,
    )
    return counts


def choices_row(name: str, protocol: Protocol) -> Result:
    instance = load_instance("illustration")
    policies = make_policies({policy: policy for policy in POLICIES[:3]}, instance)
    best = tuned_alp(instance, "alp-paper")
    return {
        "counts": {
            label: _choice_counts(policy, protocol).tolist() for label, policy in policies.items()
        },
        "regions": acceptance_regions(instance, best.parameters, best.ties).tolist(),
    }


def epsilon_row(name: str, protocol: Protocol) -> Result:
    instance = load_instance("base")
    policies: dict[str, Policy] = {}
    for start, parameters in epsilon_pieces(instance):
        policies[f"{start:z.3f}"] = policy = ALPPolicy(instance, parameters)
        if policy.rejects_all():
            break
    report = compare(
        "base",
        policies,
        reference=next(iter(policies)),
        warm_up=Myopic(instance),
        protocol=protocol,
    )
    return {"report": record_of(report)}
