"""Write the architecture page's table of what supports which kind of problem."""

import re
from pathlib import Path

from hrsp_gym.agents import AGENT_NAMES
from hrsp_gym.agents.runs.registry import ALGORITHMS
from hrsp_gym.baselines.bounds.report import PENALTIES
from hrsp_gym.baselines.names import resolve
from hrsp_gym.baselines.registry import BASELINES
from hrsp_gym.instances.problems import PROBLEMS, in_words

PAGE = Path(__file__).with_name("architecture.md")
DECLARED = {
    "Baselines": BASELINES,
    "Agents": {name: resolve(name).problems for name in AGENT_NAMES},
    "Algorithms": {name: row.trains_on for name, row in ALGORITHMS.items()},
    "Bounds' penalties": PENALTIES,
}


def table() -> str:
    rows = [["Supports", *(in_words([kind]) for kind in PROBLEMS)]]
    for title, methods in DECLARED.items():
        cells = (", ".join(f"`{m}`" for m in methods if kind in methods[m]) for kind in PROBLEMS)
        rows.append([title, *cells])
    head, *body = (f"| {' | '.join(row)} |\n" for row in rows)
    return head + "|---" * len(rows[0]) + "|\n" + "".join(body)


if __name__ == "__main__":
    PAGE.write_text(
        re.sub(r"\| Supports \|.*\n(\|.*\n)*", table(), PAGE.read_text("utf-8")), "utf-8"
    )
