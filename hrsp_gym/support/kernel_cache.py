"""numba's cache of compiled code, made to survive damage.

A file that is damaged or cannot be written costs one compilation, and never ends a run.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_CHECKSUM_BYTES = 32


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Each file ends with its checksum, since damaged machine code would crash the process."""

    def _dump(self, content: Any) -> bytes:
        data: bytes = super()._dump(content)
        return data + hashlib.sha256(data).digest()

    @staticmethod
    def _is_whole(data: bytes) -> bool:
        return hashlib.sha256(data[:-_CHECKSUM_BYTES]).digest() == data[-_CHECKSUM_BYTES:]

    def _load_index(self) -> Any:
        # The index begins with numba's version, which is written apart from the rest.
        header = pickle.dumps(self._version, protocol=-1)
        with suppress(OSError):
            data = Path(self._index_path).read_bytes()
            if data.startswith(header) and self._is_whole(data.removeprefix(header)):
                return super()._load_index()
        return {}

    def _load_data(self, name: str) -> Any:
        whole = self._is_whole(Path(self._data_path(name)).read_bytes())
        return super()._load_data(name) if whole else None


class KernelCache(FunctionCache):  # type: ignore[misc]
    """The cache of one kernel."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)
