"""Start a stable-baselines3 actor from a baseline's behaviour."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.utils import obs_as_tensor

from ..arrays import Array
from ..baselines import make_policy
from ..errors import InputError, check_count
from ..evaluation.episodes import actor
from ..policy import setting_of
from ..seeds import Purpose, episode_seeds
from ..simulator import Simulator
from ..wrappers.adapter import view_of

_AGENCIES = 256
_EPISODE_STEPS = 200


def imitate(
    model: Any, teacher: Any = "alp", steps: int = 100_000, *, seed: int = 0, smoothing: float = 0.1
) -> float:
    """Fit `model` (MaskablePPO, PPO or A2C) to `teacher` on the instance that it trains on.

    `teacher` is a baseline's name or a policy for that environment. A share `smoothing` of its
    choices is replaced by random legal ones, which shows the model states off the teacher's
    path and leaves it room to explore. Returns the final agreement with the teacher.
    """
    check_count("steps", steps)
    if not 0 <= smoothing <= 1:
        raise InputError(f"smoothing must lie from 0 to 1, not {smoothing!r}")
    network, env = model.policy, model.get_env()
    if env is None or not hasattr(network, "evaluate_actions"):
        raise InputError("imitate needs an actor-critic model that has an environment")
    setting, view = setting_of(env), view_of(env)
    instance, rng = setting.instance, np.random.default_rng(seed)
    simulator = Simulator(instance, _AGENCIES, setting.diversion, setting.sequential)
    teach = actor(make_policy(teacher, setting) if isinstance(teacher, str) else teacher, simulator)
    at_random = actor(make_policy("random", setting, seed=seed), simulator)
    optimizer = torch.optim.Adam(network.parameters(), 2e-3)
    masked = "Maskable" in type(model).__name__
    for step in range(-(-steps // _AGENCIES)):
        if step % _EPISODE_STEPS == 0:
            for i, key in enumerate(
                episode_seeds(Purpose.TRAINING, int(rng.integers(2**62)), _AGENCIES)
            ):
                simulator.reset(i, key)
        plain = simulator.observe()
        wanted = teach(plain)
        taken: Array = np.where(rng.random(wanted.shape) < smoothing, at_random(plain), wanted)
        labels = np.pad(taken, ((0, 0), (0, max(view.rows - taken.shape[1], 0))))
        seen, masks = (
            view.observe(instance, plain),
            {"action_masks": view.masks(instance, plain)} if masked else {},
        )
        target = torch.as_tensor(labels[:, 0] if view.sequential else labels, device=network.device)
        loss = -network.evaluate_actions(obs_as_tensor(seen, network.device), target, **masks)[
            1
        ].mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        simulator.step(taken)
    guessed = network.predict(seen, deterministic=True, **masks)[0].reshape(_AGENCIES, -1)
    rows = min(view.rows, instance.max_referrals)
    agreement = (guessed[:, :rows] == wanted[:, :rows])[plain["referrals"][:, :rows, 0] > 0].mean()
    return float(agreement)
