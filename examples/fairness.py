"""The curve of cost against fairness for stock PPO on `base`: `python fairness.py`.

It trains twelve models, in about fifteen minutes, and writes `fairness.png`.
"""

from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from matplotlib.figure import Figure
from scipy.stats import t as student
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv

from hrsp_gym.baselines import evaluate
from hrsp_gym.wrappers import DisparityCharge

WEIGHTS = (0, 0.3, 1, 4)
SEEDS = 3


def trained(weight: float, seed: int, steps: int) -> PPO:
    env = DummyVecEnv([lambda: DisparityCharge(gym.make("HRSPCompact-v0"), weight)] * 8)
    return PPO("MlpPolicy", env, n_steps=256, seed=8 * seed, device="cpu").learn(steps)


def point(policy: Any, episodes: int) -> tuple[float, float]:
    """The disparity between distances, and the saving on the ALP."""
    score = evaluate({"it": policy}, "base", episodes=episodes).policies["it"]
    assert score.fairness
    return score.fairness.distance_disparity, score.saving_percent


def main(steps: int = 100_000, episodes: int = 50) -> None:
    if Path("fairness.png").exists():
        raise SystemExit("fairness.png exists already; move it, or run in another folder")
    torch.set_num_threads(1)
    figure = Figure(figsize=(6.5, 3.8), dpi=110, layout="constrained")
    axes = figure.subplots()
    curve = []
    for weight in WEIGHTS:
        points = np.array([point(trained(weight, seed, steps), episodes) for seed in range(SEEDS)])
        mean = points.mean(axis=0)
        half = student.ppf(0.975, SEEDS - 1) * points.std(axis=0, ddof=1) / SEEDS**0.5
        print(
            f"weight {weight}: disparity {mean[0]:z.1f} ± {half[0]:z.1f}, "
            f"saving {mean[1]:z.1f} ± {half[1]:z.1f}"
        )
        axes.plot(*points.T, ".", color="C0", alpha=0.5)
        axes.annotate(f"weight {weight}", mean, xytext=(4, 6), textcoords="offset points")
        curve.append(mean)
    axes.plot(*np.transpose(curve), "o-", color="C0", label="PPO; a dot is a seed")
    for name, marker in (("alp", "s"), ("alp-load", "D")):
        found = point(name, episodes)
        print(f"{name}: disparity {found[0]:z.1f}, saving {found[1]:z.1f}")
        axes.plot(*found, marker, color="0.3", label=name)
    axes.set(xlabel="highest less lowest share accepted, points", ylabel="saving on the ALP, %")
    axes.legend(frameon=False)
    figure.savefig("fairness.png")


if __name__ == "__main__":
    main()
