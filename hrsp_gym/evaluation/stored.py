"""What results that are kept as JSON have in common."""

import json
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

from ..support.files import PathLike, document, read_document, write_text
from ..support.tables import format_csv
from ..support.validation import record_of


class Stored:
    """A base for dataclasses, each of which names its kind of document."""

    _KIND: ClassVar[str]

    def to_json(self) -> str:
        """Return the JSON text that `save` writes."""
        return json.dumps(document(self._KIND, record_of(self)), indent=1)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write everything as JSON, atomically.

        Args:
            path: The file to write.
            overwrite: Whether to replace a file that exists. Otherwise that is an `InputError`.
        """
        write_text(path, self.to_json() + "\n", overwrite)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a JSON file of this release or an earlier one.

        Args:
            path: A file that `save` wrote.

        Raises:
            InputError: If it is damaged, of another kind, or from a later release.
        """
        with read_document(path, cls._KIND) as body:
            return cls._from_record(body)

    @classmethod
    def _from_record(cls, body: dict[str, Any]) -> Self:
        return cls(**body)


class Tabular(Stored, ABC):
    """A result that is made of episodes."""

    @abstractmethod
    def tidy(self) -> list[dict[str, Any]]: ...

    def save_tidy(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the rows of `tidy` as a CSV file, atomically.

        Args:
            path: The file to write.
            overwrite: Whether to replace a file that exists. Otherwise that is an `InputError`.
        """
        write_text(path, format_csv(self.tidy()), overwrite)
