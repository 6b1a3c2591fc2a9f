"""The parameters of the affine value function, and their file."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hrsp_gym.errors import InputError
from hrsp_gym.features.workload import remaining_visits
from hrsp_gym.instances import Instance
from hrsp_gym.support.arrays import Array, frozen
from hrsp_gym.support.files import PathLike, read_document, write_document


def reachable_cells(instance: Instance) -> Array:
    """(T, K, J) the entries of `x` that can be positive: the complement of the paper's Θ."""
    days, _, _, visits = instance.state_shape
    first = (np.arange(visits) == 0)[None]
    last = np.where(
        first, instance.wait_target_days[:, None] - 1, instance.care_pattern_days[:, None]
    )
    return np.asarray((np.arange(days)[:, None, None] < last) & (instance.survival[:, :-1] > 0))


def two_index_tau(instance: Instance, visit_price: Array) -> Array:
    """τ = δ·τ', from τ' of shape (K, L)."""
    delta = remaining_visits(instance) * reachable_cells(instance)
    return np.asarray(delta[:, :, None, :] * visit_price[None, :, :, None])


@dataclass(frozen=True, eq=False)
class ALPParameters:
    """The affine value function v(s) ≈ eta + Σ tau·x + Σ rho·y.

    Args:
        eta: The constant.
        tau: (T, K, L, J) the future cost of one booked patient.
        rho: (K, L) the future cost of one waiting referral.
        epsilon: The ε that these are optimal for.
        digest: A hash of the content of the instance that they were solved for.
        visit_price: (K, L) the paper's τ', the price of one visit, if `tau` has that form.

    Raises:
        InputError: If an entry is not finite, a price is negative, or shapes disagree.
    """

    eta: float
    tau: Array
    rho: Array
    epsilon: float
    digest: str
    visit_price: Array | None = None

    def __post_init__(self) -> None:
        for name, dimensions in (
            ("eta", 0),
            ("epsilon", 0),
            ("tau", 4),
            ("rho", 2),
            ("visit_price", 2),
        ):
            if name == "visit_price" and self.visit_price is None:
                continue
            array = np.array(getattr(self, name), float)
            if array.ndim != dimensions or not np.isfinite(array).all():
                raise InputError(f"{name} must be finite and have {dimensions} dimensions")
            if name != "eta" and (array < 0).any():
                raise InputError(f"{name} must not be negative")
            if dimensions == 2 and array.shape != self.tau.shape[1:3]:
                raise InputError(f"{name} must have shape {self.tau.shape[1:3]}")
            object.__setattr__(self, name, frozen(array) if dimensions else float(array))

    def value(self, observation: Mapping[str, Any]) -> Array:
        """The approximate cost-to-go.

        Args:
            observation: One observation or a batch.

        Returns:
            One number for each.
        """
        booked = np.tensordot(observation["x"], self.tau, 4)
        if booked.ndim > np.ndim(observation["y"]) - 2:
            # A patient has the same price in every time window.
            booked = booked.sum(axis=-1)
        return np.asarray(self.eta + booked + np.tensordot(observation["y"], self.rho, 2))

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the parameters as JSON, atomically.

        Args:
            path: The file.
            overwrite: Whether to replace a file that exists. Otherwise that is an `InputError`.
        """
        body = {name: np.asarray(v).tolist() for name, v in vars(self).items()}
        write_document(path, "alp-parameters", body, overwrite)

    @classmethod
    def load(cls, path: PathLike) -> "ALPParameters":
        """Read what `save` wrote.

        Args:
            path: The file.

        Raises:
            InputError: If it is damaged, or from a later release.
        """
        with read_document(path, "alp-parameters") as body:
            return cls(**body)


def from_prices(
    instance: Instance, eta: float, visit_price: Any, rho: Any, epsilon: float
) -> ALPParameters:
    prices = np.array(visit_price, float)
    return ALPParameters(
        eta, two_index_tau(instance, prices), rho, epsilon, instance.digest, prices
    )
