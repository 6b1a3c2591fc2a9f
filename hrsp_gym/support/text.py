"""Decode text files as people save them. Every reader of users' files starts here."""

import math
import tomllib
import unicodedata
from typing import Any

import charset_normalizer

from ..errors import InputError
from .files import PathLike, read_bytes

# Any other code page is read as Windows-1252, unless the user names it.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def _decoded(data: bytes, encoding: str | None) -> str:
    if encoding:
        return data.decode(encoding)
    found = charset_normalizer.from_bytes(
        data, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False
    ).best()
    if found is None:
        raise UnicodeError("no usual encoding fits")
    return str(found)


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """Return the file's text with plain line ends."""
    data = read_bytes(path)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: this is a workbook or an archive; save it as CSV or xlsx")
    try:
        text = _decoded(data, encoding)
    except (LookupError, TypeError):
        raise InputError(f"{path}: unknown encoding {encoding!r}") from None
    except UnicodeError as error:
        raise InputError(
            f"{path}: cannot be decoded ({error}); save it as UTF-8 or name its encoding"
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\x00" in text:
        raise InputError(f"{path}: not a text file")
    return unicodedata.normalize("NFC", text)


def read_toml(path: PathLike) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
