"""The plots of a study."""

from pathlib import Path

import numpy as np

from hrsp_gym.evaluation.statistics import estimate

from .results import Study, arms_of, transfer


def _with_unit(size: str) -> str:
    return size if size[-1].isalpha() or "nurses" in size else f"{size} regions"


def write_plots(study: Study, folder: Path) -> None:
    from hrsp_gym.rendering.charts import PART_COLOURS, literal, new_figure, save_figure

    count = len(study.sizes)
    figure, grid = new_figure(2.3 * count, 5.6, 2, count, sharey=True, squeeze=False)
    colours = [*PART_COLOURS.values(), *(f"C{n}" for n in range(len(study.runs)))]
    for arm, colour in zip(arms_of(study), colours, strict=False):
        gaps = study.gaps(arm).mean(axis=3)
        for row, key in zip(grid, ("steps", "seconds"), strict=True):
            x = np.mean([run[key] for run in study.runs[arm]], axis=0) / (
                1000 if key == "steps" else 1
            )
            for size, axes in enumerate(row):
                mean, _, low, high = np.array([estimate(column) for column in gaps[:, :, size].T]).T
                axes.plot(x, mean, color=colour, label=literal(arm) if axes is grid[0, 0] else None)
                axes.fill_between(x, low, high, color=colour, alpha=0.12, linewidth=0)
                axes.axhline(0, color="0.6", linewidth=0.8)
                axes.set_xlabel("thousand steps" if key == "steps" else "seconds of training")
    means = np.concatenate([study.gaps(arm).mean(axis=(0, 3)).ravel() for arm in arms_of(study)])
    grid[0, 0].set_ylim(np.quantile(means, 0.05) - 2, max(means.max(), 0) + 2)
    for name, axes in zip(study.sizes, grid[0], strict=True):
        unseen = ", never trained on" if axes is grid[0, -1] else ""
        axes.set_title(_with_unit(name) + unseen, fontsize=10)
    figure.supylabel(f"saved on {study.reference}, % (95% interval over seeds)", fontsize=10)
    figure.legend(loc="outside lower center", ncols=6, frameon=False)
    save_figure(figure, folder / "curves.png", overwrite=True)
    if len(matrix := transfer(study)) < 2:
        return
    figure, axes = new_figure(6, 4)
    cells = np.array([gaps.mean(axis=(0, 2)) for gaps in matrix.values()])
    axes.imshow(cells, cmap="RdBu", vmin=-1.5 * abs(cells).max(), vmax=1.5 * abs(cells).max())
    for (i, j), value in np.ndenumerate(cells):
        axes.text(j, i, f"{value:z.1f}", ha="center", va="center")
    axes.set_xticks(range(count), study.sizes)
    axes.set_yticks(range(len(matrix)), matrix)
    axes.set(xlabel="size tested", ylabel="size trained on", title=f"Saved on {study.reference}, %")
    save_figure(figure, folder / "transfer.png", overwrite=True)
