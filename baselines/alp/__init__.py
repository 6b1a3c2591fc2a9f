"""The approximate linear program: its parameters, its policy, and the paper's theory."""

from .column_generation import VARIANTS, solve_alp
from .parameters import ALPParameters
from .pieces import epsilon_pieces
from .theory import acceptance_regions, closed_form, closed_form_load

__all__ = [
    "VARIANTS",
    "ALPParameters",
    "acceptance_regions",
    "closed_form",
    "closed_form_load",
    "epsilon_pieces",
    "solve_alp",
]
