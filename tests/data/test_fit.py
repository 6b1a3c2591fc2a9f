import dataclasses
import datetime
import tomllib

import numpy as np
import pytest

from cases import line, service
from hrsp_gym import InputError
from hrsp_gym.data import fit_instance
from hrsp_gym.data.fit import kaplan_meier
from hrsp_gym.scripts.main import main


def written(folder, text, encoding="utf-8"):
    (folder / "file").write_bytes(text.encode(encoding))
    return folder / "file"


def log_with(folder, first, second):
    return written(folder, f'date,region,visits,ongoing\n"{first}",1,2,no\n"{second}",2,1,no\n')


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%d.%m.%Y",
        "%d/%m/%Y",
        "%m/%d/%y",
        "%d-%b-%Y",
        "%B %d, %Y",
        "%Y%m%d",
        "%Y-%m-%dT08:30:00Z",
        "%a, %d %b %Y",
        "%m/%d/%Y 3:05 PM",
        "%Y-%m-%d 09:30:00+00",
        "%a, %d %b %Y 09:30:00 GMT",
        "%Y-%m-%d GMT",
        "%a %b %d 09:30:00 CET %Y",
        "%a %b %d %Y 09:30:00 GMT+0100 (Central European Time)",
        "%Y-%m-%dT09:30+01:00[Europe/Berlin]",
    ],
)
def test_date_spellings(spelling, tmp_path):
    days = (
        datetime.date(2024, 2, 25).strftime(spelling),
        datetime.date(2024, 3, 5).strftime(spelling),
    )
    assert fit_instance(log_with(tmp_path, *days), line()).arrival_rate.tolist() == [[0.1, 0.1]]


def test_ambiguous_and_wrong_logs(tmp_path):
    path = log_with(tmp_path, "01/02/2024", "01/03/2024")
    with pytest.raises(InputError, match=r"line 2, date.*date_order to dmy or mdy"):
        fit_instance(path, line())
    assert fit_instance(path, line(), date_order="mdy").arrival_rate.tolist() == [[0.5, 0.5]]
    assert fit_instance(path, line(), date_order="mdy", days=4).arrival_rate.tolist() == [
        [0.25, 0.25]
    ]
    for row, message in (
        ("2024-02-30,1,1,no", "not a date"),
        ("2024-01-01,3,1,no", "1 to 2"),
        ("2024-01-01,1,-1,no", "visits"),
        ("2024-01-01,1,1,", "yes or no"),
        ("2024-01-01,1,1,yes", "finished care"),
    ):
        with pytest.raises(InputError, match=message):
            fit_instance(written(tmp_path, "date,region,visits,ongoing\n" + row), line())


def log_of(folder, *dates):
    return written(folder, "date,region,visits,ongoing\n" + "".join(f"{d},1,2,no\n" for d in dates))


@pytest.mark.parametrize("spelling", ["24/03/{:02}", "24.03.{:02}", "24 Mar {:02}"])
def test_a_short_year_first(spelling, tmp_path):
    path = log_of(tmp_path, *map(spelling.format, (4, 5, 12, 18, 28)))
    assert fit_instance(path, line(), date_order="ymd").arrival_rate.sum() == 0.2
    with pytest.raises(InputError, match=r"ambiguous.*ymd"):
        fit_instance(path, line())


@pytest.mark.parametrize(("year", "gap"), [(2014, "10 years"), (2025, "348 days")])
def test_a_stray_year(year, gap, tmp_path):
    dates = ["2024-03-04", "2024-03-05", f"{year}-03-12", "2024-03-18", "2024-03-28"]
    for days in (None, 25):
        with pytest.raises(InputError, match=f"line 4.*{gap}"):
            fit_instance(log_of(tmp_path, *dates), line(), days=days)
    assert fit_instance(log_of(tmp_path, *dates), line(), days=5000).arrival_rate.sum() == 0.001
    with pytest.raises(InputError, match="Check its year"):
        fit_instance(log_of(tmp_path, *dates, *[dates[2]] * 3), line())


def test_the_command_says_what_it_counted(tmp_path, capsys):
    path = log_of(tmp_path, "2024-03-04", "2024-03-05", "2024-03-28")
    with pytest.raises(SystemExit, match="0"):
        main(["fit", str(path), "--template", "tiny"])
    printed = capsys.readouterr()
    assert printed.err == "3 referrals from 2024-03-04 to 2024-03-28, counted over 25 days.\n"
    assert tomllib.loads(printed.out)["demand"]["rates"] == [[0.12, 0]]


def test_kaplan_meier_by_hand():
    # Of four at the first visit one stops. One is lost from view; of the other two, one stops.
    fitted = kaplan_meier(np.array([1, 1, 2, 3]), np.array([False, True, False, False]))
    assert fitted.probabilities == pytest.approx([1 / 4, 3 / 8, 3 / 8])


@pytest.mark.parametrize("distribution", ["explicit", "poisson"])
def test_fit_recovers_a_known_instance(distribution, tmp_path):
    """The log is short against the length of care, so about half of the patients are ongoing."""
    weekly = {**service(pattern=7), "visits": {"distribution": "poisson", "mean": 8}}
    truth, rng = (
        line(services=[weekly, service()], demand={"rates": [[40, 20], [5, 0]]}),
        np.random.default_rng(0),
    )
    rows, seen = ["date,region,service,visits,ongoing"], []
    for day in range(100):
        for (k, l), count in np.ndenumerate(rng.poisson(truth.arrival_rate)):
            pmf, possible = (
                truth.services[k].visits.pmf,
                (99 - day) // truth.care_pattern_days[k] + 1,
            )
            for total in rng.choice(len(pmf), count, p=pmf) + 1:
                date = datetime.date(2024, 1, 1) + datetime.timedelta(day)
                rows.append(f"{date},{l + 1},{k + 1},{min(total, possible)},{total > possible}")
                seen += [min(total, possible)] * (k == 0)
    template = dataclasses.replace(
        truth, services=[service(pattern=7), service()], demand={"daily_hours": 1}
    )
    fitted = fit_instance(written(tmp_path, "\n".join(rows)), template, distribution=distribution)
    assert np.mean(seen) < 6.5 and fitted.mean_visits == pytest.approx([8, 1.5], abs=0.15)
    assert fitted.survival[0, :14] == pytest.approx(truth.survival[0, :14], abs=0.03)
    assert fitted.arrival_rate == pytest.approx(truth.arrival_rate, rel=0.1)
