"""Run the chosen rows, keep each as it finishes, and write the tables and figures."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path

from hrsp_gym.errors import InputError, check_options
from hrsp_gym.evaluation import Protocol
from hrsp_gym.evaluation.report import report_from
from hrsp_gym.evaluation.report_text import inexact_days_of, length_words
from hrsp_gym.instances import load_instance
from hrsp_gym.support.files import read_document, write_document, write_text
from hrsp_gym.support.parallel import Runner
from hrsp_gym.support.tables import format_csv, format_table

from . import comparison, experiments, figures
from .experiments import Result

_EXPERIMENTS: dict[str, Callable[[str, Protocol], Result]] = {
    "variants": experiments.variant_row,
    "choices": experiments.choices_row,
    "epsilon": experiments.epsilon_row,
}


def tables() -> dict[str, list[str]]:
    """The rows of each table."""
    return {
        **{table: list(rows) for table, rows in comparison.published().items()},
        "variants": [f"variants-{i:02}" for i in range(1, 26)],
        "figures": ["choices", "epsilon"],
    }


def _compute(row: str, protocol: Protocol) -> Result:
    return _EXPERIMENTS.get(row.split("-")[0], experiments.instance_row)(row, protocol)


def _claim(folder: Path, protocol: Protocol) -> None:
    marker = folder / "reproduction.json"
    if marker.exists():
        with read_document(marker, "reproduction") as body:
            if Protocol(**body["protocol"]) != protocol:
                raise InputError(
                    f"this folder holds rows run with {body['protocol']}; choose another"
                )
    elif folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is not empty, and is no earlier reproduction; choose another")
    else:
        write_document(marker, "reproduction", {"protocol": asdict(protocol)})


def _row_path(folder: Path, row: str) -> Path:
    return folder / "rows" / f"{row}.json"


def _finished(folder: Path, rows: Sequence[str]) -> dict[str, Result]:
    results = {}
    for row in rows:
        if _row_path(folder, row).exists():
            with read_document(_row_path(folder, row), "reproduction-row") as body:
                results[row] = body
    return results


def _write_table(folder: Path, table: str, results: dict[str, Result]) -> str:
    note = ""
    if table == "variants":
        parts, numbers = [comparison.variant_rows(results)], comparison.variant_rows(results)
    else:
        reports = {row: report_from(result["report"]) for row, result in results.items()}
        parts = [comparison.gap_rows(table, reports), comparison.hour_rows(table, reports)]
        numbers = comparison.long_rows(table, reports)
        protocol = next(iter(reports.values())).protocol
        inexact_days = sum(map(inexact_days_of, reports.values()))
        note = length_words(protocol.episodes, protocol.days, inexact_days)
    write_text(folder / f"{table}.csv", format_csv(numbers), overwrite=True)
    for suffix, style in ((".md", "pipe"), (".tex", "latex")):
        text = "\n\n".join(format_table(part, style, note=note) for part in parts) + "\n"
        write_text(folder / f"{table}{suffix}", text, overwrite=True)
    return f"{table}\n{format_table(parts[0], note=note)}\n"


def _draw(folder: Path, results: dict[str, Result]) -> None:
    if "choices" in results:
        figures.rejection_map(results["choices"], folder / "rejection-map.png")
        figures.booking_days(results["choices"], folder / "booking-days.png")
    if "epsilon" in results:
        figures.cost_by_epsilon(results["epsilon"], folder / "cost-by-epsilon.png")


def reproduce(
    folder: Path,
    only_tables: Sequence[str],
    only_rows: Sequence[str],
    protocol: Protocol,
    runner: Runner,
) -> str:
    """Returns a summary. Finished rows are never run again; tables show all that the folder has."""
    known = tables()
    check_options(only_tables, known, "table")
    pool = [row for table in only_tables or known for row in known[table]]
    check_options(only_rows, pool, "row")
    _claim(folder, protocol)
    # Several rows of the one-type table are the base case, which is run once for all of them.
    alike: dict[object, list[str]] = {}
    for row in only_rows or pool:
        if not _row_path(folder, row).exists():
            alike.setdefault(
                row if row.split("-")[0] in _EXPERIMENTS else load_instance(row), []
            ).append(row)
    groups = list(alike.values())
    for i, result in runner.finished(
        _compute, [(rows[0], protocol) for rows in groups], "reproducing"
    ):
        for row in groups[i]:
            write_document(_row_path(folder, row), "reproduction-row", result, overwrite=True)
    _draw(folder, _finished(folder, known.pop("figures")))
    finished = {table: _finished(folder, rows) for table, rows in known.items()}
    return "\n".join(
        _write_table(folder, table, results) for table, results in finished.items() if results
    )
