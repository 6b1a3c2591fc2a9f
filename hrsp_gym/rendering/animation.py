"""A GIF of policies side by side on the same patients."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from PIL import Image
from tqdm import tqdm

from ..envs.day import HRSPEnv
from ..envs.team import HRSPTeamEnv
from ..errors import check_choice, check_count
from ..evaluation.episodes import actor, diversion_of
from ..files import PathLike, atomic
from ..instances import Instance
from ..spaces import as_batch
from .picture import picture


def write_gif(
    path: PathLike,
    instance: Instance,
    policies: Mapping[str, Any],
    days: int,
    skip: int,
    seed: int,
    overwrite: bool,
) -> None:
    """Show `days` days, after `skip` unseen ones in which each policy fills its own calendar."""
    check_choice("file type", Path(path).suffix.lower(), [".gif"])
    check_count("days", days, most=1000)
    check_count("skip", skip, least=0)
    check_count("seed", seed, least=0)
    runs = []
    for policy in policies.values():
        env = (
            HRSPTeamEnv(instance)
            if instance.nurses
            else HRSPEnv(instance, diversion_of(policy, instance))
        )
        runs.append((env, actor(policy, env._simulator)))
    observations = [env.reset(seed=seed)[0] for env, _ in runs]
    frames, totals = [], [0.0] * len(runs)
    for day in tqdm(range(-skip, days), "drawing", leave=False):
        scenes = []
        for i, (name, (env, act)) in enumerate(zip(policies, runs, strict=True)):
            observations[i], reward, *_ = env.step(act(as_batch(observations[i]))[0])
            if day >= 0:
                totals[i] -= reward
                label = f"{name} (cost so far {totals[i]:.0f})\n"
                scenes += [scene._replace(title=label + scene.title) for scene in env._scenes()]
        if scenes:
            frames.append(Image.fromarray(picture(scenes)).quantize(64, dither=Image.Dither.NONE))
    with atomic(path, overwrite) as scratch:
        frames[0].save(scratch, save_all=True, append_images=frames[1:], duration=700, loop=0)
