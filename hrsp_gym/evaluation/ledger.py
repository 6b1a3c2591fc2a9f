"""Which episodes of a scorer are handed out, begun and ended.

The environments of one scorer may run in worker processes, so they share a temporary folder.
Creating a file that must not exist yet is atomic, and decides who gets an episode.
"""

import itertools
import os
import secrets
import shutil
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..support.files import read_document, write_document


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:
        shutil.rmtree(folder, ignore_errors=True)


class Ledger:
    def __init__(self, episodes: int) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="hrsp-scorer-"))
        self._episodes = episodes
        weakref.finalize(self, _remove, self._folder, os.getpid())
        # What this process has seen so far. The folder may know more.
        self._not_begun = dict.fromkeys(range(episodes))
        self._ended = 0
        # Once all have ended, a pickle holds their records, since it may outlive the folder.
        self._records: list[dict[str, Any]] = []
        self._marks: set[str] = set()

    def __getstate__(self) -> dict[str, Any]:
        if not self.done:
            return dict(vars(self))
        records = list(map(self.record, range(self._episodes)))
        return {**vars(self), "_records": records, "_not_begun": {}}

    def mark(self, event: str) -> None:
        """Record that something has happened, in any process."""
        name = f"{secrets.token_hex(8)}.{event}"
        self._marks.add(name)
        with suppress(OSError):
            (self._folder / name).touch()

    def marks(self, event: str) -> set[str]:
        """Return a name for each time that it has happened."""
        names = self._marks | {path.name for path in self._folder.glob(f"*.{event}")}
        return {name for name in names if name.endswith(f".{event}")}

    def _create(self, name: str) -> bool:
        try:
            (self._folder / name).touch(exist_ok=False)
        except FileExistsError:
            return False
        except FileNotFoundError:
            raise InputError(
                "this environment's Scorer is gone, or is on another machine"
            ) from None
        return True

    def is_begun(self, episode: int) -> bool:
        return (self._folder / f"{episode}.begun").exists()

    def offer(self) -> int | None:
        """An episode that nobody has begun, and that the fewest were offered. None if all are."""
        for turn in itertools.count():
            for episode in list(self._not_begun):
                if self.is_begun(episode):
                    self._not_begun.pop(episode, None)
                elif self._create(f"{episode}.offer-{turn}"):
                    return episode
            if not self._not_begun:
                break
        return None

    def begin(self, episode: int) -> bool:
        """Whether the caller is the first, whose play counts."""
        return self._create(f"{episode}.begun")

    def end(self, episode: int, record: dict[str, Any]) -> None:
        """`record` has the result, or a `fault`."""
        write_document(self._folder / f"{episode}.json", "scored-episode", record)

    @property
    def done(self) -> bool:
        while self._ended < self._episodes and (self._folder / f"{self._ended}.json").exists():
            self._ended += 1
        return self._ended == self._episodes

    def record(self, episode: int) -> dict[str, Any]:
        if self._records:
            return self._records[episode]
        path = self._folder / f"{episode}.json"
        if not path.exists():
            return {"fault": "not played to the end" if self.is_begun(episode) else "not played"}
        with read_document(path, "scored-episode") as body:
            return body
