"""hrsp fit"""

import sys
from datetime import timedelta
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hrsp_gym.data.fit import fitted_to
from hrsp_gym.instances import load_instance, save_instance
from hrsp_gym.instances.io import to_toml
from hrsp_gym.instances.readers.referral_log import read_log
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
    instance = load_instance(template)
    headings = o.headings(column)
    reading = o.given(date_order=date_order, encoding=encoding, columns=headings, sheet=sheet)
    entries = read_log(log, instance, days=days, **reading)
    span = int(entries.day.max())
    first = entries.first_date
    print(
        f"{len(entries.day):,} referrals from {first} to {first + timedelta(span)}, "
        f"counted over {days or span + 1:,} days.",
        file=sys.stdout if out else sys.stderr,
    )
    fitted = fitted_to(entries, instance, distribution, days)
    if out:
        save_instance(fitted, out, overwrite=overwrite)
    else:
        print(to_toml(fitted), end="")
