"""The kinds of problem, and the one check that a method supports an instance's kind."""

from collections.abc import Collection

from ..errors import InputError, check_options
from .instance import Instance

PROBLEMS = {
    "single": "one nurse",
    "team": "teams",
    "windows": "time windows",
    "team-windows": "teams with time windows",
}
SINGLE = ("single",)
TEAM = ("team",)
SINGLE_OR_TEAM = ("single", "team")
WINDOWS = ("windows",)
SINGLE_OR_WINDOWS = ("single", "windows")
ALL_PROBLEMS = tuple(PROBLEMS)


def kind_with(nurses: object, windows: object) -> str:
    """Return the kind of problem that has nurses or not, and windows or not."""
    return ALL_PROBLEMS[bool(nurses) + 2 * bool(windows)]


def problem_of(instance: Instance) -> str:
    return kind_with(instance.nurses, instance.windows)


def in_words(problems: Collection[str]) -> str:
    return " or ".join(PROBLEMS[problem] for problem in problems)


def check_problem(
    name: str, problems: Collection[str], instance: Instance, advice: str = ""
) -> None:
    """`problems` are the kinds that the method called `name` declares."""
    problems = (problems,) if isinstance(problems, str) else problems
    check_options(problems, PROBLEMS, "kind of problem")
    if (own := problem_of(instance)) not in problems:
        cause = f"{name} is for {in_words(problems)}, and this instance is for {PROBLEMS[own]}"
        raise InputError(f"{cause}; {advice}" if advice else cause)
