"""Write the suite's tables in the README and on the leaderboard, from the shipped results."""

import re
from pathlib import Path

from hrsp_gym.agents.suite import Standing, SuiteResult, TrackResult
from hrsp_gym.agents.suite.divisions import (
    DECLARED,
    by_division,
    effort,
    label_of,
    score_of,
    spread_words,
)
from hrsp_gym.agents.suite.tracks import FOLDER, LATEST

DOCS = Path(__file__).parent
OURS = SuiteResult.load(FOLDER / f"v{LATEST}" / "leaderboard.json")


def _markdown(rows: list[list[str]]) -> str:
    head, *body = (f"| {' | '.join(row)} |\n" for row in rows)
    return head + "|---" * len(rows[0]) + "|\n" + "".join(body)


def _cell(track: TrackResult, name: str) -> str:
    """Return a policy's score, and below it the mean and the worst instance."""
    return f"{score_of(track.policies[name])}<br>{spread_words(track, name)}"


def best() -> str:
    """Tracks by the divisions that have an entry."""
    found = {label: by_division(track) for label, track in OURS.tracks.items()}
    divisions = [one for one in DECLARED if any(one in own for own in found.values())]
    rows = [["Track", *(f"`{uses}`, {seen}" for uses, seen in divisions)]]
    for label, track in OURS.tracks.items():
        first = {division: names[0] for division, names in found[label].items()}
        cells = {d: f"`{name}` {_cell(track, name)}" for d, name in first.items()}
        rows.append([f"`{label}`", *(cells.get(division, "") for division in divisions)])
    return _markdown(rows)


def _cost(standings: list[Standing]) -> str:
    first, dearest = standings[0], max(standings, key=lambda own: own.per_instance_seconds or 0)
    before = effort(first.training_steps, "steps", first.training_seconds)
    each = effort(dearest.per_instance_days, "days", dearest.per_instance_seconds)
    return "; ".join(filter(None, [before, each and f"{each} a test"]))


def everyone() -> str:
    """A row for each policy, by division."""
    rows = [["Division", "Policy", "Seeds", "Cost", *(f"`{label}`" for label in OURS.tracks)]]
    for uses, seen in DECLARED:
        own: dict[str, dict[str, Standing]] = {}
        for label, track in OURS.tracks.items():
            for name in by_division(track).get((uses, seen), []):
                own.setdefault(name, {})[label] = track.policies[name]
        title = f"`{uses}`, {seen}"
        for name, found in own.items():
            standings = list(found.values())
            scores = [
                _cell(track, name) if label in found else "" for label, track in OURS.tracks.items()
            ]
            facts = [label_of(f"`{name}`", standings[0]), str(len(standings[0].costs))]
            rows.append([title, *facts, _cost(standings), *scores])
            title = ""
        if not own:
            rows.append([title, "**open**", *[""] * (len(rows[0]) - 2)])
    return _markdown(rows)


TABLES = {DOCS.parent / "README.md": best(), DOCS / "leaderboard.md": everyone()}

if __name__ == "__main__":
    for page, table in TABLES.items():
        corner = re.escape(table[: table.index("|", 1) + 1])
        before, after = re.split(rf"^{corner}.*\n(?:\|.*\n)*", page.read_text("utf-8"), flags=re.M)
        page.write_text(before + table + after, "utf-8")
