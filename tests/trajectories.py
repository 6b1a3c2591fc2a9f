"""What a seeded episode looks like from outside, in a form that can be stored."""

import hashlib

import numpy as np


def trajectory(env, steps=120):
    """Each step's reward, and a hash of all observations, masks and flags."""
    rng, space, seen = np.random.default_rng(0), env.action_space, hashlib.sha256()
    single = getattr(env, "single_action_space", space)
    sizes = single.nvec if single.shape else single.n
    observation, rewards = env.reset(seed=11)[0], []
    for _ in range(steps):
        parts = observation if isinstance(observation, dict) else {"": observation}
        for _, part in sorted(parts.items()):
            # Features are floats, whose last bits depend on the processor.
            seen.update((part if part.dtype.kind == "i" else part != 0).tobytes())
        seen.update(env.unwrapped.action_masks().tobytes())
        action = rng.integers(sizes, size=space.shape or None)
        observation, reward, *flags, _ = env.step(action)
        seen.update(np.array(flags).tobytes())
        rewards.append(round(float(np.sum(reward)), 9))
    return {"rewards": rewards, "sha256": seen.hexdigest()}
