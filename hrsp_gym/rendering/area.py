"""A picture of an instance's map."""

from ..instances import Instance
from ..support.files import PathLike
from .charts import literal, new_figure, save_figure
from .scene import places

_MOST_NAMES = 50


def plot_area(instance: Instance, title: str, path: PathLike, overwrite: bool) -> None:
    """Each region's size is its demand, and its colour its round trip."""
    points = places(instance)
    demand = instance.arrival_rate.sum(axis=0)
    figure, axes = new_figure(7, 6)
    sizes = 4 + min(60, 4000 / len(demand)) * demand / demand.mean()
    dots = axes.scatter(*points[1:].T, s=sizes, c=60 * instance.round_trip_hours, linewidths=0)
    axes.scatter(*points[0], s=90, marker="s", color="0.15", label="depot")
    names = instance.area.names or ()
    for name, point in zip(names if len(names) <= _MOST_NAMES else (), points, strict=False):
        axes.annotate(literal(name), point, (5, 4), textcoords="offset points", fontsize=7)
    axes.set(aspect="equal", xticks=[], yticks=[], title=literal(title))
    figure.legend(loc="outside lower left", frameon=False)
    figure.colorbar(dots, label="round trip from the depot, minutes", shrink=0.7)
    save_figure(figure, path, overwrite)
