"""Policies side by side on the same patients, as the frames of a film."""

from collections.abc import Iterator, Mapping

from ..adapters.policy import diversion_of
from ..adapters.stack import bare_env
from ..errors import check_count
from ..instances import Instance
from ..policy import Policy
from ..process.setting import Setting
from ..process.spaces import as_batch
from ..rendering.scene import Scene
from ..support.progress import progress_bar
from .episodes import actor


def frames(
    instance: Instance, policies: Mapping[str, Policy], days: int, skip: int, seed: int
) -> Iterator[list[Scene]]:
    """Show `days` days, after `skip` unseen ones in which each policy fills its own calendar."""
    check_count("days", days, most=1000)
    check_count("skip", skip, least=0)
    check_count("seed", seed, least=0)
    envs = [bare_env(Setting(instance, diversion_of(policy))) for policy in policies.values()]
    acts = [actor(p, env.simulator) for p, env in zip(policies.values(), envs, strict=True)]
    observations = [env.reset(seed=seed)[0] for env in envs]
    totals = [0.0] * len(envs)
    for day in progress_bar("drawing", range(-skip, days)):
        scenes = []
        for i, (name, env, act) in enumerate(zip(policies, envs, acts, strict=True)):
            observations[i], reward, *_ = env.step(act(as_batch(observations[i]))[0])
            if day >= 0:
                totals[i] -= float(reward)
                label = f"{name} (cost so far {totals[i]:z.0f})\n"
                scenes.append(env.scene()._replace(title=label))
        if scenes:
            yield scenes
