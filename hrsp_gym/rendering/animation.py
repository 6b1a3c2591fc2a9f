"""A GIF of scenes."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageColor

from ..errors import check_choice
from ..support.files import PathLike, atomic
from .charts import BLUE, GREEN, ORANGE, RED
from .picture import picture
from .scene import Scene


def _palette() -> Image.Image:
    """Each colour's tints. A palette fitted to the frame would lose those of the small marks."""
    inks = np.array([ImageColor.getrgb(ink) for ink in ("black", BLUE, GREEN, ORANGE, RED)])
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.linspace(255, inks, 16).round().astype(np.uint8).tobytes())
    return palette


def write_gif(path: PathLike, frames: Iterable[Sequence[Scene]], overwrite: bool) -> None:
    check_choice("file type", Path(path).suffix.lower(), [".gif"])
    palette = _palette()
    first, *rest = (
        Image.fromarray(picture(scenes)).quantize(palette=palette, dither=Image.Dither.NONE)
        for scenes in frames
    )
    with atomic(path, overwrite) as scratch:
        first.save(scratch, save_all=True, append_images=rest, duration=700, loop=0)
