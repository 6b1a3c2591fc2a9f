"""The environments. Make them by id, with `gymnasium.make` or `gymnasium.make_vec`."""

from typing import Any

import gymnasium as gym

__all__: list[str] = []

EPISODE_DAYS = 365
# Each of these ids stands for one instance. The other ids have only a default.
SIZES = {"HRSP-Tiny-v0": "tiny", "HRSP-Small-v0": "small", "HRSP-Large-v0": "illustration"}
_SEQUENTIAL = {"instance": "base", "sequential": True, "max_days": EPISODE_DAYS}
_COMPACT = {"observation": "compact", "reward": "shaped", "reward_scale": 0.1, "masks": "info"}
PRESETS: dict[str, dict[str, Any]] = {
    "HRSP-v0": {"instance": "base"},
    "HRSPSequential-v0": _SEQUENTIAL,
    "HRSPCompact-v0": _SEQUENTIAL | _COMPACT,
    "HRSPTeam-v0": {"instance": "team", "nurse_axis": True},
    "HRSPWindows-v0": {"instance": "windows"},
    **{name: {"instance": instance} for name, instance in SIZES.items()},
}


def register_envs() -> None:
    for name, options in PRESETS.items():
        gym.register(
            name,
            entry_point="hrsp_gym.envs.single:HRSPEnv",
            vector_entry_point="hrsp_gym.envs.vector:HRSPVectorEnv",
            # Gymnasium counts steps, so an environment whose steps are not days ends itself.
            max_episode_steps=None if options.get("sequential") else EPISODE_DAYS,
            # Its passive checker takes a vector of rewards for a fault. The tests run the full one.
            disable_env_checker=True,
            kwargs=dict(options),
        )
