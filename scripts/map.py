"""hrsp map"""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from hrsp_gym.data import read_area
from hrsp_gym.instances import Demand, load_instance, save_instance
from hrsp_gym.instances.problems import SINGLE_OR_WINDOWS, check_problem
from hrsp_gym.instances.quantities import quantities_of
from hrsp_gym.instances.summary import summary
from hrsp_gym.support.files import check_new

from . import options as o


def run(
    file: Annotated[
        Path, Argument(help="Places or travel times: CSV, xlsx, JSON or a benchmark's text.")
    ],
    shape: Annotated[
        str, Option(help="coordinates, matrix, vrplib, solomon or hhcrsp.")
    ] = "coordinates",
    like: Annotated[
        str, Option(help="The instance that gives demand, service types, shift and costs.")
    ] = "base",
    out: Annotated[
        Path | None, Option(help="The TOML file to write.  [default: FILE's name, here]")
    ] = None,
    picture: Annotated[
        Path | None, Option(help="A .png, .pdf or .svg.  [default: beside the TOML]")
    ] = None,
    speed: Annotated[float | None, Option(help="Distance units, or km, an hour.")] = None,
    unit: Annotated[str | None, Option(help="Of travel times: hours, minutes or seconds.")] = None,
    metric: Annotated[
        str | None, Option(help="For x and y: euclidean, manhattan or haversine.")
    ] = None,
    column: o.Columns = None,
    sheet: o.SheetName = None,
    decimal: Annotated[
        str | None, Option(help="The decimal mark, if the numbers leave it open.")
    ] = None,
    encoding: o.Encoding = None,
    traffic: Annotated[
        bool | None, Option(help="Take the times in traffic, if Google's reply has both kinds.")
    ] = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Turn a map file into an instance file and a picture. Demand is spread evenly over it."""
    from hrsp_gym.rendering.area import plot_area
    from hrsp_gym.rendering.charts import check_plot_path

    out = out or Path(file.stem + ".toml")
    picture = picture or out.with_suffix(".png")
    check_new(out, overwrite)
    check_plot_path(picture, overwrite)
    template = load_instance(like)
    check_problem("--like", SINGLE_OR_WINDOWS, template, "a team's depots belong to its own map")
    options = o.given(
        speed=speed,
        unit=unit,
        metric=metric,
        columns=o.headings(column),
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
        traffic=traffic,
    )
    area = read_area(file, shape, **options)
    by_type = template.arrival_rate.sum(axis=1)
    # Each service type keeps its share of the referrals.
    rates: Any = (
        "fixed" if template.demand.rates == "fixed" else [[rate] * area.regions for rate in by_type]
    )
    demand = Demand(
        daily_hours=round(float(quantities_of(template).demand_hours.sum()), 9), rates=rates
    )
    instance = dataclasses.replace(template, area=area, demand=demand)
    save_instance(instance, out, overwrite=overwrite)
    plot_area(instance, file.stem, picture, overwrite)
    print(f"{summary(instance)}\nWrote {out} and {picture}")
