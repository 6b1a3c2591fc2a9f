"""Compile the kernels that most tests need, once, before pytest's workers would each do so."""

import gymnasium as gym

# It sets the cache and the index checks, which must come before hrsp_gym is imported.
import conftest  # noqa: F401

if __name__ == "__main__":
    from hrsp_gym.baselines import evaluate

    for instance in ("base", "team", "windows"):
        evaluate("alp-load", instance, reference="myopic", episodes=2, days=2)
        for observation in ("cells", "compact"):
            env = gym.make("HRSP-v0", instance=instance, observation=observation)
            env.reset(seed=0)
            env.step(env.action_space.sample())
