"""hrsp fit"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hrsp_gym.data.fit import fit_instance
from hrsp_gym.instances import save_instance
from hrsp_gym.instances.io import to_toml
from hrsp_gym.support.files import check_new

from . import options as o


def run(
    log: Annotated[
        Path, Argument(help="A CSV or xlsx file with date, region, service, visits, ongoing.")
    ],
    template: Annotated[
        str, Option(help="The instance that gives the area, shift, costs and service types.")
    ],
    out: Annotated[Path | None, Option(help="The TOML file to write.  [default: print it]")] = None,
    distribution: Annotated[str, Option(help="explicit (Kaplan-Meier) or poisson.")] = "explicit",
    days: Annotated[
        int | None, Option(help="Days the log covers.  [default: first to last date]")
    ] = None,
    date_order: Annotated[
        str | None, Option(help="dmy, mdy or ymd, if dates are ambiguous.")
    ] = None,
    encoding: o.Encoding = None,
    column: o.Columns = None,
    sheet: o.SheetName = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Estimate arrival rates and visit distributions from a log of referrals."""
    check_new(out, overwrite)
    fitted = fit_instance(
        log,
        template,
        distribution=distribution,
        days=days,
        date_order=date_order,
        encoding=encoding,
        columns=o.headings(column),
        sheet=sheet,
    )
    if out:
        save_instance(fitted, out, overwrite=overwrite)
    else:
        print(to_toml(fitted), end="")
