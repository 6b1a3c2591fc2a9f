"""Does a curriculum help `ppo.py` to learn teams of 16 nurses? This repeats the manual's study.

    python nurses_study.py --out runs/nurses --workers 2

Every run gets the same processor time. Run the command again to go on after a stop.
"""

import argparse
from typing import Any

from hrsp_gym.agents import LearningProgress, LevelReplay, study_curricula
from hrsp_gym.examples.ppo import PPO, Args, env_options

ARMS: dict[str, Any] = {name: name for name in ("direct", "staged-steps", "mixed")}
# A run meets only some dozens of instances, so the adaptive arms must react quickly.
ARMS["level-replay"] = LevelReplay(capacity=8)
ARMS["learning-progress"] = LearningProgress(smoothing=0.3)
# An episode lasts 64 days.
EPISODE_ROLLOUTS = 8


def factory(envs: Any, seed: int) -> PPO:
    """The learning rate falls to 0 over the whole run."""
    return PPO(envs, Args(seed=seed, episode_rollouts=EPISODE_ROLLOUTS), lambda: envs.progress)


def late_decay_factory(envs: Any, seed: int) -> PPO:
    """The learning rate falls only in the last fifth, so every stage begins at the full rate."""
    args = Args(seed=seed, episode_rollouts=EPISODE_ROLLOUTS)
    return PPO(envs, args, lambda: max(5 * envs.progress - 4, 0))


def main() -> None:
    parser = argparse.ArgumentParser(description="Compare curricula on the ladder of nurses.")
    parser.add_argument("--out", default="runs/nurses", help="the study's folder")
    parser.add_argument("--arms", nargs="+", choices=ARMS, default=list(ARMS))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=90, help="of training, for each run")
    parser.add_argument("--days", type=int, default=365, help="of a test episode")
    parser.add_argument("--late-decay", action="store_true", help="of the learning rate")
    parser.add_argument("--workers", type=int, default=1)
    args = parser.parse_args()
    study = study_curricula(
        late_decay_factory if args.late_decay else factory,
        args.out,
        interface="gymnasium",
        ladder="nurses",
        arms={name: ARMS[name] for name in args.arms},
        seeds=args.seeds,
        seconds=args.seconds,
        checkpoints=5,
        episodes=2,
        days=args.days,
        transfer=False,
        env=env_options(Args(episode_rollouts=EPISODE_ROLLOUTS)) | {"num_envs": 16},
        workers=args.workers,
        resume=True,
    )
    print(study)


if __name__ == "__main__":
    main()
