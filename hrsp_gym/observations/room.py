"""Spaces that fit a whole curriculum."""

import numpy as np

from ..errors import warn_user
from ..instances import Instance
from ..instances.curriculum import Curriculum, draw_instance, examples
from .views import View

# A stage that is a function is sized from so many of its instances.
_DRAWS = 100


def make_room(view: View, curriculum: Curriculum) -> None:
    """Widen the view's spaces, apart from the limits that the user has set."""
    if not view.fixed_size or not view.has_open_limits:
        return
    for stage, source in enumerate(curriculum.stages):
        view.widen(examples(curriculum, stage, _DRAWS), are_draws=callable(source))
    if curriculum.room_for:
        view.widen(curriculum.room_for)


def draw_fitting(
    view: View, curriculum: Curriculum, stage: int, rng: np.random.Generator
) -> Instance:
    """Return an instance to train on. The rare one that passes the spaces is drawn again."""
    for _ in range(_DRAWS):
        instance = draw_instance(curriculum, stage, rng)
        if not view.is_outgrown_by(instance):
            break
        warn_user(
            f"a stage drew an instance that is larger than all {_DRAWS} from which its spaces were "
            "sized. Such instances are drawn again, so training never meets them."
        )
    return instance
