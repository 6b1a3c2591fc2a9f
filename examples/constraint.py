"""Keep diversions under 1% of the visits with a Lagrangian wrapper, and draw what that costs.

    python constraint.py --out constraint.pdf

The agent is compared with `alp-load`, tuned as if a diversion cost several times its true price.
All policies are scored on the same patients, at the true prices.
"""

import argparse
import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from hrsp_gym import Instance, load_instance
from hrsp_gym.agents import DailyDiscountBuffer, HRSPVecEnv, SharedPolicy
from hrsp_gym.baselines import evaluate, make_policy
from hrsp_gym.evaluation import Report
from hrsp_gym.wrappers import adapt

REWARD_SCALE = 0.1


class Lagrangian(VecEnvWrapper):
    """Charges for each hour that is diverted, at a price that is found by dual ascent.

    The price rises while more than `limit` of the hours of care are diverted, and otherwise falls.
    With one service type, that is also the share of the visits.
    """

    def __init__(self, envs: VecEnv, limit: float, rate: float = 0.3) -> None:
        super().__init__(envs)
        self.limit = limit
        self.rate = rate
        self.price = 0.0

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        observations, rewards, dones, infos = self.venv.step_wait()
        diverted = np.array([info["diversion_hours"] for info in infos])
        served = np.array([info["tour_hours"] - info["travel_hours"] for info in infos])
        excess = diverted - self.limit * (diverted + served)
        self.price = max(self.price + self.rate * excess.mean(), 0.0)
        return observations, rewards - REWARD_SCALE * self.price * excess, dones, infos


def train(instance: Instance, limit: float, steps: int, seed: int) -> Any:
    options: dict[str, Any] = {"sequential": True, "observation": "features", "shaping": True}
    envs = HRSPVecEnv(64, instance, reward_scale=REWARD_SCALE, **options)
    settings: dict[str, Any] = {"n_steps": 32, "batch_size": 512, "n_epochs": 3, "gae_lambda": 0.7}
    model = MaskablePPO(
        SharedPolicy,
        Lagrangian(envs, limit),
        lambda left: 2e-3 * max(left, 0),
        gamma=0.97,
        rollout_buffer_class=DailyDiscountBuffer,
        seed=1000 * seed,
        device="cpu",
        **settings,
    ).learn(steps)
    # The wrapper changes only rewards, so the trained policy does not need it.
    model.set_env(envs)
    return adapt(model, envs)


def cautious_alp_load(instance: Instance, factor: float) -> Any:
    """Return `alp-load` for a dearer diversion, as a function of the plain observation."""
    costs = dataclasses.replace(instance.costs, diversion=factor * instance.costs.diversion)
    policy = make_policy("alp-load", dataclasses.replace(instance, costs=costs))
    return adapt(policy.decide, instance, batched=True)


def draw(report: Report, limit: float, path: Path) -> None:
    figure = Figure(figsize=(4.5, 3), layout="constrained")
    axes = figure.subplots()
    rows = report.differences()
    diverted = {row["policy"]: row["value"] for row in rows if row["measure"] == "diverted_percent"}
    for prefix, style in (("alp-load", "ko-"), ("PPO", "C1^")):
        names = [name for name in report.policies if name.startswith(prefix)]
        scores = [report.policies[name] for name in names]
        savings = [score.saving_percent for score in scores]
        errors = [score.saving_high - score.saving_percent for score in scores]
        axes.errorbar([diverted[name] for name in names], savings, errors, fmt=style, label=prefix)
    axes.axvline(100 * limit, color="0.5", linestyle="--", label="the limit")
    axes.set(xlabel="visits diverted, %", ylabel="saved on alp-load, %")
    axes.legend(frameon=False)
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description="Train under a limit on diversions.")
    parser.add_argument("--instance", default="base")
    parser.add_argument("--limit", type=float, default=0.01, help="a share of the visits")
    parser.add_argument("--factors", type=float, nargs="*", default=[1.5, 2.5, 5])
    parser.add_argument("--steps", type=int, default=300_000)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--episodes", type=int, default=50)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--out", type=Path, default=Path("constraint.pdf"), help="a new picture")
    args = parser.parse_args()
    if args.out.exists():
        parser.error(f"{args.out} exists already")
    torch.set_num_threads(1)
    instance = load_instance(args.instance)
    policies: dict[str, Any] = {"alp-load": "alp-load"}
    policies |= {f"alp-load x{n:g}": cautious_alp_load(instance, n) for n in sorted(args.factors)}
    policies |= {f"PPO {n}": train(instance, args.limit, args.steps, n) for n in range(args.seeds)}
    protocol = {"episodes": args.episodes, "days": args.days}
    print(report := evaluate(policies, args.instance, reference="alp-load", **protocol))
    draw(report, args.limit, args.out)


if __name__ == "__main__":
    main()
