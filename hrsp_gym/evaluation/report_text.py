"""A `Report` in words and tables."""

import math
from collections.abc import Sequence
from typing import Any

from ..envs import EPISODE_DAYS
from ..support.entries import Entry, with_best
from ..support.tables import format_table, paragraph
from .fairness import Group
from .score import Score, cost_of, estimate_of
from .settings import Protocol

# The heading and the decimals of each measure.
_MEASURES = {
    "cost": ("cost", 1),
    "rejection_cost": ("of rejections", 1),
    "diversion_cost": ("of diversions", 1),
    "overtime_cost": ("of overtime", 1),
    "travel_cost": ("of travel", 1),
    "employment_cost": ("of wages", 1),
    "variant_cost": ("added by the variant", 1),
    "accepted_percent": ("referrals accepted, %", 1),
    "wait_days": ("days until first visit", 2),
    "diverted_percent": ("visits diverted, %", 2),
    "overtime_hours": ("overtime, hours a day", 2),
}


def _pays_wages(report: Any) -> bool:
    scores = report.policies.values()
    return any(not math.isnan(result.saving_without_wages_percent) for result in scores)


def _seed_words(report: Any) -> str:
    """Return a sentence for each policy that has training seeds."""
    words = ""
    for name, result in report.policies.items():
        if len(result.seeds) > 1:
            worst = max(result.seeds, key=lambda seed: seed.value).saving_percent
            words += (
                f" The figures of {name} are means over {len(result.seeds)} training seeds, of "
                f"which the worst saves {worst:z.1f}%."
            )
    return words


def _interval_words(report: Any) -> str:
    usual = "Student's over the paired episodes, with the delta method for the ratio"
    if not any(result.seeds for result in report.policies.values()):
        return f"Its 95% confidence interval is {usual}. It leaves out the randomness of training."
    return (
        "Where a policy or the reference has training seeds, the 95% confidence interval combines "
        "two errors in quadrature: a paired bootstrap of the episodes, and Student's interval over "
        f"the seeds. Otherwise it is {usual}.{_seed_words(report)}"
    )


def _row(name: str, result: Score, wide: bool, with_wages: bool) -> dict[str, Any]:
    cost = cost_of(result)
    decimals = "z.2f" if wide else "z.1f"
    row: dict[str, Any] = {
        "policy": name,
        "cost": f"{result.value:.1f} ± {cost.high - cost.mean:.1f}",
        "saving %": format(estimate_of(result, "saving"), decimals),
    }
    if with_wages:
        row["without wages %"] = format(estimate_of(result, "saving_without_wages"), decimals)
    row |= {
        "rejected": result.rejection_hours,
        "diverted": result.diversion_hours,
        "overtime": result.overtime_hours,
    }
    more = {
        "travel": result.travel_hours,
        "tour": result.tour_hours,
        "gap %": estimate_of(result, "gap"),
        "its SE": result.gap_se,
        "µs/decision": f"{1e6 * result.seconds_per_decision:.1f}",
    }
    return row | more if wide else row


def _inexact_note(scores: dict[str, Score]) -> str:
    rows = [
        {"policy": name, "days": result.inexact_days, "gap": f"{result.routing_gap:.3g}"}
        for name, result in scores.items()
        if result.inexact_days
    ]
    title = (
        "These days passed the limits of exact routing. With the best routes, the discounted cost "
        "would be lower by at most the gap."
    )
    return f"\n\n{paragraph(title)}\n{format_table(rows)}" if rows else ""


def _group_cell(group: Group) -> str:
    cell = f"{group.accepted_percent:.0f}%, {group.diverted_percent:.0f}%, {group.wait_days:.1f}"
    return cell.replace("nan%", "-").replace("nan", "-")


def _fairness_table(scores: dict[str, Score], wide: bool) -> str:
    known = {name: result.fairness for name, result in scores.items() if result.fairness}
    rows = [
        {"policy": name}
        | {
            # Two bands may have one label once they are rounded.
            f"{n + 1}: {group.label}": _group_cell(group)
            for groups in (
                fairness.by_distance,
                fairness.by_service if len(fairness.by_service) > 1 else (),
            )
            for n, group in enumerate(groups)
        }
        for name, fairness in known.items()
    ]
    title = "\n\nReferrals accepted, visits diverted and days of wait, by hours away and by type.\n"
    return title + format_table(rows, wide=wide) if rows else ""


def _differences_table(report: Any, wide: bool) -> str:
    rows: dict[str, dict[str, Any]] = {}
    found = report.differences()
    reference = report.reference
    # Most agencies pay no wages, and most reports are of the plain problem.
    unused = {"employment_cost", "variant_cost"} - {
        difference["measure"] for difference in found if difference["value"]
    }
    for difference in sorted(found, key=lambda difference: difference["policy"] != reference):
        heading, decimals = _MEASURES[difference["measure"]]
        if difference["measure"] not in unused:
            mean = difference["difference"]
            half = difference["high"] - difference["difference"]
            change = f"{mean:+z.{decimals}f} ± {half:.{decimals}f}"
            cell = (
                Entry(difference["value"], decimals)
                if difference["policy"] == reference
                else change
            )
            rows.setdefault(heading, {"": heading})[difference["policy"]] = (
                "undefined" if "nan" in str(cell) else cell
            )
    if len(report.policies) < 2 or len(rows) < 2:
        return ""
    title = f"The figures of {reference}, and each policy's paired difference ± its 95% interval."
    return f"\n\n{paragraph(title)}\n{format_table(list(rows.values()), wide=wide)}"


def _variant_note(report: Any) -> str:
    if not report.variant:
        return ""
    note = f"This is a variant of the problem ({report.variant}), so it is no score for the suite. "
    if not report.tuned:
        return note + "No policy was tuned on it, so a lead over our baselines may be hollow."
    settings = "; ".join(f"{name}: {setting}" for name, setting in report.tuned.items())
    return note + (
        f"Scalar settings were tuned on it, on separate seeds ({settings}). In all else our "
        "baselines and agents were made for the plain problem."
    )


def _short_episodes_note(days: int) -> str:
    if days >= EPISODE_DAYS:
        return ""
    return "\n\n" + paragraph(
        f"Episodes of only {days} days favour a policy that accepts too many patients, since the "
        "visits after the last day cost nothing. Use 365 days for a result."
    )


def routing_words(inexact_days: int) -> str:
    """Return a sentence that counts the days that passed the limits of exact routing."""
    if inexact_days == 0:
        return "Every day was routed exactly."
    days = "1 day was" if inexact_days == 1 else f"{inexact_days:,} days were"
    return f"In all, {days} not routed exactly."


def length_words(episodes: int, days: int, inexact_days: int) -> str:
    """Return what every table says of the episodes behind it."""
    return f"{episodes} episodes of {days} days. {routing_words(inexact_days)}"


def doubt_words(doubts: Sequence[str]) -> str:
    """Return a sentence with the doubts that the user has allowed, or nothing if there are none."""
    return f" These doubts were allowed: {'; '.join(doubts)}." if doubts else ""


def inexact_days_of(report: Any) -> int:
    return sum(result.inexact_days for result in report.policies.values())


def table_note(report: Any) -> str:
    protocol = report.protocol
    length = length_words(protocol.episodes, protocol.days, inexact_days_of(report))
    more = _seed_words(report) + doubt_words(report.doubts)
    return f"Savings on {report.reference}, in {length}{more}"


def report_table(report: Any, wide: bool) -> str:
    with_wages = _pays_wages(report)
    rows = [_row(name, result, wide, with_wages) for name, result in report.policies.items()]
    sampled = "" if report.deterministic else ", stochastic actions"
    head = (
        f"{report.instance}: {report.protocol.episodes} start states, {report.protocol.days} days"
        f"{sampled}. Discounted cost and the percent of it saved on {report.reference}, with "
        f"95% intervals, and hours a day. {routing_words(inexact_days_of(report))}"
        + _seed_words(report)
        + doubt_words(report.doubts)
    )
    variant = f"\n\n{paragraph(_variant_note(report))}" if report.variant else ""
    more = _inexact_note(report.policies) + _differences_table(report, wide)
    fairness = _fairness_table(report.policies, wide)
    short = _short_episodes_note(report.protocol.days)
    return f"{paragraph(head)}\n{format_table(rows, wide=wide)}{variant}{more}{fairness}{short}"


def _savings(report: Any, prefix: str) -> Any:
    entries = []
    for name, result in report.policies.items():
        mean, _, low, high = estimate_of(result, prefix)
        entries.append(Entry(mean, 1, None if name == report.reference else (low, high)))
    return with_best(entries)


def paper_rows(report: Any, with_service: bool) -> list[dict[str, Any]]:
    """Return the rows of the table for a paper."""
    scores = report.policies.values()
    columns: dict[str, Any] = {
        "Policy": report.policies,
        "Variant's cost" if report.variant else "Cost": with_best(
            [Entry(score.value) for score in scores], lowest=True
        ),
        "Saving, % (95% CI)": _savings(report, "saving"),
    }
    if _pays_wages(report):
        columns["Without wages, %"] = _savings(report, "saving_without_wages")
    service = {
        "accepted_percent": "Accepted, %",
        "wait_days": "Wait, days",
        "diverted_percent": "Diverted, %",
        "overtime_hours": "Overtime, h",
    }
    for difference in report.differences() if with_service else ():
        if (measure := difference["measure"]) in service:
            entry = Entry(difference["value"], _MEASURES[measure][1])
            columns.setdefault(service[measure], []).append(entry)
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def release_words(version: str) -> str:
    return f"hrsp-gym {version}" if version else "a release of hrsp-gym that the file does not name"


def episode_words(protocol: Protocol) -> str:
    start = (
        f"start states that {protocol.warm_up_days} days under the Myopic policy had led to"
        if protocol.warm_up_days
        else "an empty calendar"
    )
    return (
        f"{protocol.episodes} episodes of {protocol.days} days (evaluation seed {protocol.seed}), "
        f"from {start}"
    )


def report_methods(report: Any) -> str:
    discount = f", discounted by {report.discount:g} a day" if report.discount else ", discounted"
    variant = (
        f" The problem was changed by the wrappers {report.variant}, after the warm-up, and a "
        "day's cost is minus its reward. The baselines were tuned for the unchanged problem"
        + "".join(
            f"; {name} was then tuned on the variant ({setting})"
            for name, setting in report.tuned.items()
        )
        + "."
    )
    wages = ""
    if _pays_wages(report):
        wages = " It is also given with the wages taken out of both costs."
    return (
        f"Results are from {release_words(report.version)}, on the instance {report.instance} "
        f"(digest {report.digest}). Each policy played {episode_words(report.protocol)}. All "
        "policies met the same patients (common random numbers), and models "
        f"{'took their most likely actions' if report.deterministic else 'sampled their actions'}."
        f"{variant if report.variant else ''} An episode's cost is the sum of its daily costs"
        f"{discount}. The saving is the percentage by which a policy's mean cost lies below that "
        f"of {report.reference}.{wages} {_interval_words(report)} "
        + routing_words(inexact_days_of(report))
        + doubt_words(report.doubts)
    )
