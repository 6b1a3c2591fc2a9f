"""A GIF of policies side by side on the same patients."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from PIL import Image, ImageColor

from ..envs.day import HRSPEnv
from ..envs.team import HRSPTeamEnv
from ..errors import check_choice, check_count
from ..evaluation.episodes import actor, diversion_of
from ..files import PathLike, atomic
from ..instances import Instance
from ..policy import Policy
from ..progress import progress_bar
from ..spaces import as_batch
from .charts import BLUE, GREEN, ORANGE, RED
from .picture import picture


def _palette() -> Image.Image:
    """Each colour's tints. A palette fitted to the frame would lose those of the small marks."""
    inks = np.array([ImageColor.getrgb(ink) for ink in ("black", BLUE, GREEN, ORANGE, RED)])
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.linspace(255, inks, 16).round().astype(np.uint8).tobytes())
    return palette


def write_gif(
    path: PathLike,
    instance: Instance,
    policies: Mapping[str, Policy],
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
        env = HRSPTeamEnv(instance) if instance.nurses else HRSPEnv(instance, diversion_of(policy))
        runs.append((env, actor(policy, env._simulator)))
    observations = [env.reset(seed=seed)[0] for env, _ in runs]
    frames, totals, palette = [], [0.0] * len(runs), _palette()
    for day in progress_bar("drawing", range(-skip, days)):
        scenes = []
        for i, (name, (env, act)) in enumerate(zip(policies, runs, strict=True)):
            observations[i], reward, *_ = env.step(act(as_batch(observations[i]))[0])
            if day >= 0:
                totals[i] -= reward
                label = f"{name} (cost so far {totals[i]:.0f})\n"
                scenes += [scene._replace(title=label + scene.title) for scene in env._scenes()]
        if scenes:
            frame = Image.fromarray(picture(scenes))
            frames.append(frame.quantize(palette=palette, dither=Image.Dither.NONE))
    with atomic(path, overwrite) as scratch:
        frames[0].save(scratch, save_all=True, append_images=frames[1:], duration=700, loop=0)
