"""Learning curves of stable-baselines3's algorithms, with the best settings that we know.

    python stock_algorithms.py --algorithm ppo --instance team --out curves.csv

Without options it repeats all the curves that `hrsp_gym.agents.plot_curves` draws.
"""

import argparse
import csv
import itertools
import math
import time
from pathlib import Path
from typing import Any, NamedTuple

import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback

from hrsp_gym import load_instance
from hrsp_gym.agents import DailyDiscountBuffer, HRSPVecEnv, SharedBaselineBuffer, SharedPolicy
from hrsp_gym.baselines import evaluate

INSTANCES = ("base", "team", "windows")
CHECKPOINTS = 5
PROTOCOL: dict[str, Any] = {"episodes": 25, "days": 365}


class Setup(NamedTuple):
    algorithm: Any
    policy: Any
    env: dict[str, Any]
    settings: dict[str, Any]
    daily: dict[str, float]  # rates of decay for a whole day, to be spread over its steps
    learning_rate: float  # at first; it falls to 0
    steps: int = 200_000


# One referral a step, with hand-made features and a shaped reward, as in HRSPCompact-v0.
COMPACT = {"observation": "compact", "sequential": True, "shaping": True, "reward_scale": 0.1}
GROUPED = {"rollout_buffer_class": SharedBaselineBuffer}

SETUPS = {
    "ppo": Setup(
        PPO,
        "MlpPolicy",
        COMPACT | {"num_envs": 64, "group_size": 8},
        {"n_steps": 32, "batch_size": 512, "n_epochs": 4} | GROUPED,
        {"gamma": 0.955, "gae_lambda": 0.6},
        2e-3,
    ),
    "maskable-ppo": Setup(
        MaskablePPO,
        SharedPolicy,
        COMPACT | {"num_envs": 64, "observation": "features"},
        {"n_steps": 32, "batch_size": 512, "n_epochs": 3, "gae_lambda": 0.7, "gamma": 0.97}
        | {"ent_coef": 0.003, "rollout_buffer_class": DailyDiscountBuffer},
        {},  # This buffer applies gamma and lambda once a day by itself.
        2e-3,
    ),
    "a2c": Setup(
        A2C,
        "MlpPolicy",
        COMPACT | {"num_envs": 32, "group_size": 8},
        {"n_steps": 8, "normalize_advantage": True, "ent_coef": 0.1} | GROUPED,
        {"gamma": 0.955, "gae_lambda": 0.6},
        3e-3,
    ),
    "dqn": Setup(
        DQN,
        "MlpPolicy",
        COMPACT | {"num_envs": 32},
        {"train_freq": 1, "batch_size": 256, "target_update_interval": 2000}
        | {"buffer_size": 50_000, "learning_starts": 2000, "exploration_fraction": 0.3},
        {"gamma": 0.89},
        1e-3,
    ),
}


def cost(policy: Any, instance: str, seed: int) -> float:
    report = evaluate({"it": policy}, instance, reference="it", seed=seed, **PROTOCOL)
    return report.policies["it"].value


class Curve(BaseCallback):
    """Counts the simulated days, and measures the model's cost at even intervals."""

    def __init__(self, instance: str, steps: int, test_seed: int) -> None:
        super().__init__()
        self.instance = instance
        self.steps = steps
        self.test_seed = test_seed
        self.days = 0
        self.began = time.process_time()
        self.points: list[tuple[int, float, float]] = []

    def _on_step(self) -> bool:
        # The discount is 1 between the referrals of one day.
        self.days += sum(info.get("discount", 0) < 1 for info in self.locals["infos"])
        due = len(self.points) + 1
        if due < CHECKPOINTS and self.num_timesteps >= due * self.steps / CHECKPOINTS:
            self.measure()
        return True

    def _on_training_end(self) -> None:
        self.measure()

    def measure(self) -> None:
        seconds = time.process_time() - self.began
        self.points.append((self.days, seconds, cost(self.model, self.instance, self.test_seed)))
        self.began = time.process_time() - seconds


def learning_curve(
    setup: Setup, instance: str, seed: int, test_seed: int = 0
) -> list[dict[str, Any]]:
    """Train one model. Its score is the percent of the cost of `alp-load` that it saves."""
    torch.set_num_threads(1)
    reference = cost("alp-load", instance, test_seed)
    envs = HRSPVecEnv(instance=instance, threads=1, **setup.env)
    # Each referral takes a step, and so does a day without any.
    referrals = load_instance(instance).arrival_rate.sum()
    steps_a_day = referrals + math.exp(-referrals)
    model = setup.algorithm(
        setup.policy,
        envs,
        lambda left: setup.learning_rate * max(left, 0),
        # Environment i is seeded with seed + i, so runs need seeds that lie far apart.
        seed=1000 * seed,
        device="cpu",
        **setup.settings,
        **{name: rate ** (1 / steps_a_day) for name, rate in setup.daily.items()},
    )
    model.learn(setup.steps, curve := Curve(instance, setup.steps, test_seed))
    return [
        {
            "days": days,
            "seconds": round(seconds, 1),
            "score": round(100 - 100 * model_cost / reference, 2),
        }
        for days, seconds, model_cost in curve.points
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description="Train stock algorithms, and write their curves.")
    parser.add_argument("--algorithm", nargs="+", choices=SETUPS, default=list(SETUPS))
    parser.add_argument("--instance", nargs="+", default=INSTANCES)
    parser.add_argument("--seed", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--out", type=Path, default=Path("curves.csv"), help="a new CSV file")
    args = parser.parse_args()
    if args.out.exists():
        parser.error(f"{args.out} exists already")
    with args.out.open("x", newline="", buffering=1) as file:
        writer = csv.writer(file)
        writer.writerow(
            ["algorithm", "instance", "seed", "days", "seconds", "score", "format_version"]
        )
        for name, instance, seed in itertools.product(args.algorithm, args.instance, args.seed):
            points = learning_curve(SETUPS[name], instance, seed)
            writer.writerows([name, instance, seed, *point.values(), 1] for point in points)
            print(f"{name} on {instance}, seed {seed}: {points[-1]['score']:+.1f}%", flush=True)


if __name__ == "__main__":
    main()
