"""The paper's three figures."""

from pathlib import Path
from typing import Any

import numpy as np

from hrsp_gym.evaluation.report import report_from
from hrsp_gym.instances import load_instance
from hrsp_gym.rendering.charts import BLUE, GREEN, ORANGE, PART_COLOURS, new_figure, save_figure
from hrsp_gym.rendering.scene import places

_MARKS = {"accept": "+", "maybe": "?", "reject": "−"}


def rejection_map(result: dict[str, Any], path: Path) -> None:
    points = places(load_instance("illustration"))[1:]
    column, row = (points - points.min(axis=0)).astype(int).T
    figure, grid = new_figure(10, 6.4, len(result["regions"]), len(result["counts"]))
    for panels, (policy, counts) in zip(grid.T, result["counts"].items(), strict=True):
        for k, (axes, made) in enumerate(zip(panels, np.array(counts), strict=True)):
            image = np.full((row.max() + 1, column.max() + 1), np.nan)
            image[row, column] = np.where(
                made.any(axis=1), made[:, 0] / made.sum(axis=1).clip(1), np.nan
            )
            shown = axes.imshow(image, cmap="viridis_r", vmin=0, vmax=1, origin="lower")
            axes.plot(column.max() / 2, row.max() / 2, "s", color="black")
            axes.set_title(f"{policy}, type {k + 1}")
            axes.set_axis_off()
            for i, j, status in zip(column, row, result["regions"][k], strict=True):
                if policy == "alp-paper":
                    colour = "white" if image[j, i] > 0.5 else "black"
                    axes.text(i, j, _MARKS[status], ha="center", va="center", color=colour)
    figure.colorbar(shown, ax=grid, shrink=0.7, label="share of referrals rejected")
    figure.supxlabel(
        "Proposition 1: + always accepted, ? it depends, − always rejected. ■ depot", fontsize=10
    )
    save_figure(figure, path, overwrite=True)


def booking_days(result: dict[str, Any], path: Path) -> None:
    targets = load_instance("illustration").wait_target_days
    figure, panels = new_figure(9, 3.4, columns=len(targets), sharey=True, width_ratios=targets)
    for k, (axes, target) in enumerate(zip(panels, targets, strict=True)):
        days = np.arange(1, target + 1)
        for shift, colour, (policy, counts) in zip(
            (-1, 0, 1), (BLUE, ORANGE, GREEN), result["counts"].items(), strict=True
        ):
            made = np.sum(counts[k], axis=0)
            axes.bar(
                days + 0.27 * shift,
                made[days] / max(made.sum(), 1),
                0.27,
                color=colour,
                label=policy,
            )
        axes.set(xticks=days, xlabel="day of the first visit", title=f"type {k + 1}")
    panels[0].set_ylabel("share of all referrals")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    save_figure(figure, path, overwrite=True)


def cost_by_epsilon(result: dict[str, Any], path: Path) -> None:
    scores = report_from(result["report"]).policies
    figure, axes = new_figure(7, 3.8)
    labels, bottom = [f"from {start}" for start in scores], np.zeros(len(scores))
    for part in ("rejection", "diversion", "travel"):
        values = [getattr(score, f"{part}_cost") for score in scores.values()]
        axes.bar(labels, values, bottom=bottom, color=PART_COLOURS[part], label=part)
        bottom += values
    axes.set(xlabel="ε (one bar for each piece, ties accepted)", ylabel="discounted cost on base")
    axes.legend(frameon=False, loc="upper left")
    save_figure(figure, path, overwrite=True)
