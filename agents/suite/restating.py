"""Results against the frozen suite: checking them, and restating them in another form of it."""

from dataclasses import replace
from typing import Any

import numpy as np

from hrsp_gym.errors import InputError
from hrsp_gym.support.files import PathLike, read_bytes

from .references import blank_result
from .results import NOT_OF_THE_SUITE, SuiteResult, TrackResult, rescored
from .tracks import EPISODES, FOLDER, LATEST, QUICK_EPISODES, check_playable, tracks_of


def _difference(stored: TrackResult, frozen: TrackResult) -> str | None:
    """Say how a track's instances or references differ from the suite's, if they do."""
    if missing := [name for name in frozen.instances if name not in stored.instances]:
        return f"it lacks {', '.join(missing)}"
    if stored.instances != frozen.instances:
        return "it has other instances, or another order"
    if stored.references != frozen.references:
        return "it names other baselines"
    if stored.reference_costs == frozen.reference_costs:
        return None
    rows = zip(frozen.instances, stored.reference_costs, frozen.reference_costs, strict=False)
    return "the reference costs differ" + next((f" on {n}" for n, a, b in rows if a != b), "")


def checked_tracks(result: SuiteResult) -> dict[str, TrackResult]:
    """Return its tracks, once its episodes, instances and references prove to be the suite's."""
    version = result.suite_version
    tracks = tracks_of(result.suite_version)
    episodes = QUICK_EPISODES if result.quick else EPISODES
    if result.episodes != episodes:
        raise InputError(
            f"the result is marked as {'quick' if result.quick else 'full'}, which means "
            f"{episodes} episodes, and it has {result.episodes}"
        )
    for name, stored in result.tracks.items():
        cause: str | None = "there is no such track"
        if name in tracks:
            cause = _difference(stored, blank_result(tracks[name], version, episodes))
        if cause:
            raise InputError(
                f"the instances or references of {name} are not those of suite {version}: {cause}"
            )
    return result.tracks


def load_checked(path: PathLike) -> SuiteResult:
    """Read a result, and refuse it unless it is of the frozen suite."""
    if b'"hrsp-gym/evaluation"' in read_bytes(path)[:100]:
        raise InputError(f"{path}: {NOT_OF_THE_SUITE}")
    result = SuiteResult.load(path)
    try:
        checked_tracks(result)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return result


def our_results(version: int) -> SuiteResult:
    """Return the results of our own baselines and agents, which ship."""
    check_playable(version)
    return SuiteResult.load(FOLDER / f"v{version}" / "leaderboard.json")


def as_quick(result: SuiteResult) -> SuiteResult:
    """Return the result that a quick run would have given: that of the first five episodes."""

    def first(costs: Any) -> Any:
        return np.array(costs)[..., :QUICK_EPISODES].tolist()

    tracks = {}
    for name, track in result.tracks.items():
        blank = replace(track, reference_costs=first(track.reference_costs), policies={})
        policies = {
            n: replace(standing, costs=first(standing.costs))
            for n, standing in track.policies.items()
        }
        tracks[name] = rescored(blank, policies)
    return replace(result, episodes=QUICK_EPISODES, quick=True, tracks=tracks)


def restate(result: SuiteResult, version: int = LATEST) -> SuiteResult:
    """Score a result's costs against the references of a later version. Nothing is played.

    Args:
        result: A result of `version`, or of an earlier one.
        version: The version of the suite to score it in. In version 2, only the scores on `teams`
            differ from those in version 1.

    Returns:
        A new `SuiteResult`.

    Raises:
        InputError: If the version is earlier, or the result's references are not the suite's.

    Examples:
        >>> from hrsp_gym.agents.suite import run_suite
        >>> restate(run_suite("reject-all", "towns", quick=True)).suite_version
        2
    """
    tracks = tracks_of(version)
    if version < result.suite_version:
        raise InputError(f"a result of suite {result.suite_version} has no form in suite {version}")
    found = {
        name: rescored(blank_result(tracks[name], version, result.episodes), stored.policies)
        for name, stored in checked_tracks(result).items()
    }
    return replace(result, suite_version=version, tracks=found)
