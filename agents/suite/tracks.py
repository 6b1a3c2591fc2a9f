"""The tracks. Their instances, seeds and costs never change: that would be a new version."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

from hrsp_gym.baselines.myopic.starts import myopic_starts
from hrsp_gym.errors import InputError, check_choice
from hrsp_gym.evaluation import Protocol
from hrsp_gym.evaluation.episodes import Outcome, play
from hrsp_gym.instances import Instance, InstanceGenerator, TeamGenerator, load_instance
from hrsp_gym.policy import Policy
from hrsp_gym.support.meter import counting_on
from hrsp_gym.support.seeds import Purpose, episode_seeds

LATEST = 2
EPISODES = 25
QUICK_EPISODES = 5
# A version's folder, v1 or v2, has the files that it adds or replaces.
FOLDER = Path(__file__).parent


@dataclass(frozen=True)
class Track:
    """A family of instances. `track(seed)` draws one to train on, never a test instance.

    So a track can be a stage of a `Curriculum`.

    Args:
        name: Its key among the tracks.
        generators: What it draws from, with equal chances.
        named: The named instances among its tests. The others ship as files.

    Examples:
        >>> SUITES[2]["towns"](0).area.shape, len(SUITES[2]["paper"].tests)
        ('matrix', 26)
    """

    name: str
    generators: tuple[InstanceGenerator | TeamGenerator, ...]
    named: tuple[str, ...] = ()

    def __call__(self, seed: int) -> Instance:
        (training_seed,) = episode_seeds(Purpose.TRAINING, seed, 1)
        return self.generators[training_seed % len(self.generators)](training_seed)

    @cached_property
    def tests(self) -> dict[str, Instance]:
        """The test instances by name. Do not train, tune or select on them."""
        files = {path.stem: path for path in sorted(FOLDER.glob(f"v*/{self.name}/*.toml"))}
        return {name: load_instance(files.get(name, name)) for name in (*self.named, *files)}


_TRACKS = (
    Track("paper", (InstanceGenerator(),), ("base", *(f"k2-{n:02}" for n in range(1, 26)))),
    Track(
        "sizes",
        (InstanceGenerator(rings=(1, 10), diameter_hours=(0.5, 2.5), shortest_visit_hours=0.5),),
    ),
    Track(
        "towns",
        (
            InstanceGenerator(
                town_places=(20, 100),
                services=(1, 3),
                load=(0.5, 1.3),
                diameter_hours=(0.4, 1.0),
                shortest_visit_hours=0.5,
            ),
        ),
    ),
    Track(
        "shifts",
        (
            InstanceGenerator(
                rings=(2, 3), services=(1, 3), load=(0.25, 2.0), varied=True, odd_visits=True
            ),
            InstanceGenerator(rings=(2, 3), load=(0.6, 1.5), diversion=(6, 6000), odd_visits=True),
        ),
    ),
    Track(
        "teams",
        (TeamGenerator(nurses=(2, 12), overlap=(1.1, 6), load=(0.55, 1.2), towns=0.15),),
        ("team-2", "team", "team-8", "team-20"),
    ),
)
_WITH_WINDOWS = partial(
    InstanceGenerator, diameter_hours=(0.5, 1.2), mornings=0.25, shortest_visit_hours=0.5
)
_WINDOWS = Track(
    "windows",
    # On larger maps, half-day windows are ten times slower to route.
    (
        _WITH_WINDOWS(rings=(2, 3), windows=(2, 8)),
        _WITH_WINDOWS(rings=(3, 5), windows=(3, 8)),
        _WITH_WINDOWS(town_places=(20, 80), windows=(3, 8)),
    ),
    ("windows-4h", "windows", "windows-1h", "windows-mornings", "windows-town"),
)
# The versions that can be played, and their tracks by name.
SUITES = {2: {track.name: track for track in (*_TRACKS, _WINDOWS)}}


def tracks_of(version: int) -> dict[str, Track]:
    """Return the tracks of any version that a stored result may have."""
    if isinstance(version, bool) or version not in range(1, LATEST + 1):
        raise InputError(f"the suite has the versions 1 to {LATEST}, not {version!r}")
    if version == 1:
        return {name: track for name, track in SUITES[2].items() if name != "windows"}
    return SUITES[version]


def check_playable(version: int) -> None:
    tracks_of(version)
    if version not in SUITES:
        raise InputError(
            f"suite {version} is no longer played; leave the version out. Its results still open, "
            f"and 'hrsp leaderboard' restates them in suite {LATEST}."
        )


def chosen_tracks(names: str | Sequence[str], version: int) -> list[Track]:
    """From a name, several or "all"."""
    check_playable(version)
    known = SUITES[version]
    names = list(known) if names == "all" else [names] if isinstance(names, str) else names
    if not names:
        raise InputError("name at least one track")
    for name in names:
        check_choice("track", name, known)
    return [known[name] for name in names]


def seed_of(instance: Instance) -> int:
    """Each instance has patients of its own, so that their noise is independent."""
    return int(instance.digest, 16)


def played(
    instance: Instance, policy: Policy, episodes: int, deterministic: bool = True
) -> Outcome:
    """By the paper's protocol."""
    protocol = Protocol(episodes=episodes, seed=seed_of(instance))
    seeds = episode_seeds(Purpose.EVALUATION, protocol.seed, episodes)
    # The warm-up is the suite's own use of the model, and not the entry's.
    with counting_on(None):
        start = myopic_starts(instance, seeds, protocol.warm_up_days)
    return play(start, policy, protocol.days, deterministic=deterministic)[1]


def costs_of(outcome: Outcome) -> list[float]:
    """Rounded, so that files are short and the last bits of a sum decide no tie."""
    return list(outcome.values.round(3).tolist())
