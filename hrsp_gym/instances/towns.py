"""Made-up towns: clustered places, uneven demand, and times like those of roads."""

from typing import Any

import numpy as np

from ..support.arrays import Array


def town(
    places: int, diameter_hours: float, rng: np.random.Generator
) -> tuple[dict[str, Any], Array]:
    """The fields of an area with so many regions, and each region's weight in the demand.

    The first of some neighbourhoods is the centre, which has the depot. Long trips are faster, as
    on main roads. Bends and one-way streets make each time differ, and times are whole minutes.
    """
    count = 3 + int(np.sqrt(places))
    centres = np.vstack([[0, 0], rng.normal(0, 1, (count - 1, 2))])
    sizes = np.append(2.5, rng.gamma(2, 0.5, count - 1))
    home = np.append(0, rng.choice(count, places, p=sizes / sizes.sum()))
    points = (
        centres[home] + rng.normal(size=(places + 1, 2)) * rng.uniform(0.15, 0.5, count)[home, None]
    )
    bends = rng.normal(0, 0.06, (places + 1,) * 2)
    one_way = rng.normal(0, 0.05, bends.shape)
    times = np.linalg.norm(points[:, None] - points, axis=2) ** 0.8 * np.exp(
        bends + bends.T + one_way
    )
    minutes = np.maximum(np.rint(times * (60 * diameter_hours / np.quantile(times, 0.99))), 1)
    np.fill_diagonal(minutes, 0)
    area = {
        "shape": "matrix",
        "travel_hours": (minutes / 60).tolist(),
        "coordinates": points.round(3).tolist(),
    }
    return area, rng.gamma(2, 1, places) * rng.lognormal(0, 0.3, count)[home[1:]]
