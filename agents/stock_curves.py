"""The learning curves of stock algorithms, beside a user's own."""

import csv
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hrsp_gym.errors import InputError, check_choice
from hrsp_gym.evaluation import Protocol, Report
from hrsp_gym.instances import load_instance
from hrsp_gym.support.files import PathLike

# `examples/stock_algorithms.py` wrote this file.
CURVES = Path(__file__).parent / "shipped" / "stock-algorithms" / "curves.csv"
_REFERENCE = "alp-load"
_PROTOCOL = Protocol()
_HOW = 'evaluate(model, instance, reference="alp-load")'


def stock_curves() -> dict[str, dict[str, Any]]:
    """Return by instance and algorithm an array (seeds, checkpoints, 3): days, seconds, score."""
    found: Any = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    with CURVES.open(newline="") as file:
        for row in csv.DictReader(file):
            point = [float(row[name]) for name in ("days", "seconds", "score")]
            found[row["instance"]][row["algorithm"]][row["seed"]].append(point)
    return {
        instance: {name: np.array(list(seeds.values())) for name, seeds in algorithms.items()}
        for instance, algorithms in found.items()
    }


def _score(point: Report | float, instance: str) -> float:
    if not isinstance(point, Report):
        return float(point)
    setting = point.digest, point.reference, point.protocol, point.variant, len(point.policies)
    if setting != (load_instance(instance).digest, _REFERENCE, _PROTOCOL, "", 2):
        raise InputError(f"the curves compare only with reports of {_HOW}, here on {instance}")
    return next(
        result for name, result in point.policies.items() if name != _REFERENCE
    ).saving_percent


def plot_curves(
    instance: str = "base",
    runs: Mapping[str, Mapping[int, Report | float]] | None = None,
    path: PathLike | None = None,
    *,
    overwrite: bool = False,
    width: str | None = None,
    ax: Any = None,
) -> Any:
    """Draw your learning curves beside those of `ppo.py` and of stable-baselines3.

    Each of ours is the mean of three training seeds, in a band from the worst to the best.

    Args:
        instance: "base", "team", "windows" or "team-windows".
        runs: By name, a dict from the days simulated so far to the result at that point. A result
            is the report of `evaluate(model, instance, reference="alp-load")`, or the
            percent saved that it gives.
        path: A `.png`, `.pdf` or `.svg` file to write, if any.
        overwrite: Whether to replace a file that exists. Otherwise that is an `InputError`.
        width: "column" or "page", as in `Report.plot`.
        ax: Your own matplotlib axes to draw on.

    Returns:
        The matplotlib figure.

    Raises:
        InputError: If a report is of another instance, reference or protocol.
    """
    from hrsp_gym.rendering.sheet import line_style, sheet

    ours = stock_curves()
    check_choice("instance", instance, ours)
    theirs = {
        name: np.array([(days, _score(run[days], instance)) for days in sorted(run)]).reshape(-1, 2)
        for name, run in (runs or {}).items()
    }
    with sheet(path, overwrite, width, ax) as paper:
        axes = paper.own[0] if paper.own else paper.grid(3)[0, 0]
        lines: list[Any] = []
        for curves in ours[instance].values():
            days = curves[..., 0].mean(axis=0)
            scores = curves[..., 2]
            style = line_style(len(lines))
            lines += axes.plot(days / 1000, scores.mean(axis=0), **style)
            band = scores.min(axis=0), scores.max(axis=0)
            axes.fill_between(days / 1000, *band, color=style["color"], alpha=0.15, linewidth=0)
        for points in theirs.values():
            lines += axes.plot(
                points[:, 0] / 1000, points[:, 1], linewidth=2, **line_style(len(lines))
            )
        # The runs differ a hundredfold in length, and a curve may begin at 0 days.
        axes.set_xscale("symlog", linthresh=10)
        axes.autoscale()
        axes.set_xlim(left=0)
        axes.axhline(0, color="0.6", linewidth=0.8)
        axes.set(xlabel="thousand days simulated", ylabel="saved on alp-load, %", title=instance)
        paper.legend(lines, [*ours[instance], *theirs])
    return paper.figure
