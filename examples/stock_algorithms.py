"""Learning curves of `ppo.py` and of stable-baselines3, with the best settings that we know.

    python stock_algorithms.py --algorithm ppo-cells --instance team --out curves.csv

Without options it repeats all the curves that `hrsp_gym.agents.plot_curves` draws.
"""

import argparse
import csv
import math
import time
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback

from hrsp_gym import load_instance
from hrsp_gym.agents import (
    AgencyPolicy,
    DailyDiscountBuffer,
    HRSPVecEnv,
    SharedBaselineBuffer,
    SharedPolicy,
)
from hrsp_gym.baselines import evaluate
from hrsp_gym.examples import ppo
from hrsp_gym.wrappers import adapt

CHECKPOINTS = 5
PROTOCOL: dict[str, Any] = {"episodes": 25, "days": 365}
# How long `ppo.py` trains, and the instances of its shipped curves.
MINUTES = 5.0
AGENCIES = ("base", "team", "windows", "team-windows")


class Setup(NamedTuple):
    """One algorithm of stable-baselines3."""

    algorithm: Any
    policy: Any
    env: dict[str, Any]
    settings: dict[str, Any]
    daily: dict[str, float]  # rates of decay for a whole day, to be spread over its steps
    learning_rate: float  # at first; it falls to 0
    steps: dict[str, int]  # for the instances of the shipped curves; any other gets the most


# One referral a step, with hand-made features and a shaped reward, as in HRSPCompact-v0.
COMPACT = {"observation": "compact", "sequential": True, "reward": "shaped", "reward_scale": 0.1}
GROUPED = {"rollout_buffer_class": SharedBaselineBuffer}
SHORT = dict.fromkeys(("base", "team", "windows"), 200_000)

SETUPS = {
    "ppo-cells": Setup(
        PPO,
        AgencyPolicy,
        {"num_envs": 256, "observation": "cells", "reward": "shaped", "group_size": 8},
        {"n_steps": 8, "batch_size": 512, "n_epochs": 1, "gamma": 0.95, "gae_lambda": 0.7}
        | {"ent_coef": 0.025, "vf_coef": 1.5}
        | GROUPED,
        {},
        1.2e-2,
        {"base": 4_000_000, "team": 1_000_000, "windows": 2_000_000},
    ),
    "ppo-plain": Setup(
        PPO,
        "MultiInputPolicy",
        {"num_envs": 256, "reward": "shaped", "reward_scale": 0.05},
        {"n_steps": 16, "batch_size": 512, "n_epochs": 1, "gamma": 0.95, "gae_lambda": 0.7}
        | {"ent_coef": 0.005, "policy_kwargs": {"activation_fn": torch.nn.ReLU}},
        {},
        1.5e-3,
        {"base": 16_000_000},
    ),
    "ppo": Setup(
        PPO,
        "MlpPolicy",
        COMPACT | {"num_envs": 64, "group_size": 8},
        {"n_steps": 32, "batch_size": 512, "n_epochs": 4} | GROUPED,
        {"gamma": 0.955, "gae_lambda": 0.6},
        2e-3,
        SHORT,
    ),
    "maskable-ppo": Setup(
        MaskablePPO,
        SharedPolicy,
        COMPACT | {"num_envs": 64, "observation": "features"},
        {"n_steps": 32, "batch_size": 512, "n_epochs": 3, "gae_lambda": 0.7, "gamma": 0.97}
        | {"ent_coef": 0.003, "rollout_buffer_class": DailyDiscountBuffer},
        {},  # This buffer applies gamma and lambda once a day by itself.
        2e-3,
        SHORT,
    ),
}


def as_in_the_readme(setup: Setup) -> Setup:
    """Days on `base` are cheap, so the README's example learns from larger batches."""
    return setup._replace(
        env=setup.env | {"num_envs": 1024},
        settings=setup.settings | {"batch_size": 2048},
        learning_rate=2e-2,
    )


class Curve:
    """A run's scores, with a clock of processor time that stands still while they are measured."""

    def __init__(self, instance: str) -> None:
        self.instance = instance
        self.reference = self.cost("alp-load")
        self.points: list[dict[str, Any]] = []
        self.began = time.process_time()

    @property
    def seconds(self) -> float:
        return time.process_time() - self.began

    def cost(self, policy: Any) -> float:
        report = evaluate({"it": policy}, self.instance, reference="it", **PROTOCOL)
        return report.policies["it"].value

    def measure(self, policy: Any, days: int) -> None:
        """Add a point, whose score is the percent of the cost of `alp-load` that is saved."""
        seconds = self.seconds
        score = 100 - 100 * self.cost(policy) / self.reference
        self.points.append({"days": days, "seconds": round(seconds, 1), "score": round(score, 2)})
        self.began = time.process_time() - seconds


class Checkpoints(BaseCallback):
    """Counts the simulated days, and adds points to a curve at even intervals."""

    def __init__(self, curve: Curve, steps: int) -> None:
        super().__init__()
        self.curve = curve
        self.steps = steps
        self.days = 0

    def _on_step(self) -> bool:
        # The discount is 1 between the referrals of one day.
        self.days += sum(info.get("discount", 0) < 1 for info in self.locals["infos"])
        due = len(self.curve.points) + 1
        if due < CHECKPOINTS and self.num_timesteps >= due * self.steps / CHECKPOINTS:
            self.curve.measure(self.model, self.days)
        return True

    def _on_training_end(self) -> None:
        self.curve.measure(self.model, self.days)


def stock_curve(setup: Setup, instance: str, seed: int) -> Curve:
    """Train one model of stable-baselines3."""
    curve = Curve(instance)
    # Each referral takes a step, and so does a day without any.
    referrals = load_instance(instance).arrival_rate.sum()
    steps_a_day = referrals + math.exp(-referrals)
    model = setup.algorithm(
        setup.policy,
        HRSPVecEnv(instance=instance, threads=1, **setup.env),
        lambda left: setup.learning_rate * max(left, 0),
        # Environment i is seeded with seed + i, so runs need seeds that lie far apart.
        seed=1000 * seed,
        device="cpu",
        **setup.settings,
        **{name: rate ** (1 / steps_a_day) for name, rate in setup.daily.items()},
    )
    steps = setup.steps.get(instance, max(setup.steps.values()))
    model.learn(steps, Checkpoints(curve, steps))
    return curve


def one_file_curve(args: ppo.Args) -> Curve:
    """Train as `ppo.py` does with these arguments."""
    curve = Curve(args.instance)
    learner = ppo.PPO(ppo.make_envs(args), args, lambda: curve.seconds / (60 * args.minutes))
    env = gym.make("HRSP-v0", instance=args.instance, observation="cells")
    for due in range(1, CHECKPOINTS + 1):
        while learner.progress() < due / CHECKPOINTS:
            learner.learn(1)
        curve.measure(adapt(learner, env, batched=True), learner.days)
    return curve


def learning_curve(algorithm: str, instance: str, seed: int) -> list[dict[str, Any]]:
    torch.set_num_threads(1)
    if (algorithm, instance) == ("ppo-cells", "base"):
        return stock_curve(as_in_the_readme(SETUPS[algorithm]), instance, seed).points
    if algorithm in SETUPS:
        return stock_curve(SETUPS[algorithm], instance, seed).points
    return one_file_curve(ppo.Args(instance=instance, minutes=MINUTES, seed=seed)).points


def main() -> None:
    shipped = {"ppo.py": AGENCIES} | {name: tuple(SETUPS[name].steps) for name in SETUPS}
    parser = argparse.ArgumentParser(description="Train stock algorithms, and write their curves.")
    parser.add_argument("--algorithm", nargs="+", choices=shipped, default=list(shipped))
    parser.add_argument("--instance", nargs="+", help="by default those of the shipped curves")
    parser.add_argument("--seed", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--out", type=Path, default=Path("curves.csv"), help="a new CSV file")
    args = parser.parse_args()
    if args.out.exists():
        parser.error(f"{args.out} exists already")
    runs = [
        (name, instance, seed)
        for name in args.algorithm
        for instance in args.instance or shipped[name]
        for seed in args.seed
    ]
    with args.out.open("x", newline="", buffering=1) as file:
        writer = csv.writer(file)
        writer.writerow(
            ["algorithm", "instance", "seed", "days", "seconds", "score", "format_version"]
        )
        for name, instance, seed in runs:
            points = learning_curve(name, instance, seed)
            writer.writerows([name, instance, seed, *point.values(), 1] for point in points)
            print(f"{name} on {instance}, seed {seed}: {points[-1]['score']:+.1f}%", flush=True)


if __name__ == "__main__":
    main()
