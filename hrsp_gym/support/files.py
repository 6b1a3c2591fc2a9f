"""Atomic writes, versioned JSON documents and the cache folder."""

import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import platformdirs

from ..errors import InputError
from .limits import MAX_FILE_BYTES

PathLike: TypeAlias = str | os.PathLike[str]
FORMAT_VERSION = 1
# Kinds of document that have moved on. All their earlier versions are still read.
_VERSIONS = {
    "instance": 2,
    "evaluation": 8,
    "reproduction-row": 8,
    "suite": 4,
    "study": 4,
    "study-design": 3,
    "study-run": 3,
}


def cache_dir() -> Path:
    return Path(os.environ.get("HRSP_CACHE_DIR") or platformdirs.user_cache_dir("hrsp-gym"))


def trim_cache(folder: Path, keep: int) -> None:
    """Delete all but the newest files of one of the cache's folders."""
    for path in sorted(folder.glob("[!.]*"), key=lambda path: path.stat().st_mtime)[:-keep]:
        path.unlink(missing_ok=True)


def check_new(path: PathLike | None, overwrite: bool = False) -> None:
    """Refuse a target that exists or cannot be written; call this before long work."""
    if path is None:
        return
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder; give a file name")
    if not overwrite and Path(path).exists():
        raise InputError(f"{path} exists already; choose another name, or ask to overwrite it")
    above = next(folder for folder in Path(path).absolute().parents if folder.exists())
    if not above.is_dir():
        raise NotADirectoryError(f"{path} cannot be written: {above} is not a folder")
    if not os.access(above, os.W_OK):
        raise PermissionError(f"{path} cannot be written: {above} is read-only")


@contextmanager
def atomic(path: PathLike, overwrite: bool = False) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block finishes."""
    check_new(path, overwrite)
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: PathLike, text: str, overwrite: bool = False) -> None:
    with atomic(path, overwrite) as scratch:
        scratch.write_bytes(text.encode())


def read_bytes(path: PathLike) -> bytes:
    try:
        with Path(path).open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > MAX_FILE_BYTES
            data = b"" if too_large else file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    if too_large or len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES >> 20} MB")
    return data


def version_of(kind: str) -> int:
    return _VERSIONS.get(kind, FORMAT_VERSION)


def check_version(version: object, source: object, kind: str = "") -> None:
    if type(version) is not int or version < 1:
        raise InputError(
            f"{source}: format_version must be a whole number from 1, without quotes, "
            f"not {version!r}"
        )
    if version > version_of(kind):
        raise InputError(
            f"{source}: format_version is {version!r}, and this release reads up to "
            f"{version_of(kind)}. If the file comes from a later release, upgrade hrsp-gym."
        )


def document(kind: str, body: dict[str, Any]) -> dict[str, Any]:
    return {"format": f"hrsp-gym/{kind}", "format_version": version_of(kind), **body}


def write_document(
    path: PathLike, kind: str, body: dict[str, Any], overwrite: bool = False
) -> None:
    write_text(path, json.dumps(document(kind, body), allow_nan=False) + "\n", overwrite)


def _refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is not a number")


@contextmanager
def read_document(path: PathLike, kind: str) -> Iterator[dict[str, Any]]:
    """Yield a JSON document's body; what goes wrong while the block reads it is damage."""
    raw = read_bytes(path)
    try:
        body = json.loads(raw, parse_constant=_refuse_constant)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: damaged, or not JSON ({error})") from None
    if not isinstance(body, dict) or body.pop("format", None) != f"hrsp-gym/{kind}":
        raise InputError(f"{path}: not an hrsp-gym {kind} file")
    check_version(body.pop("format_version", None), path, kind)
    try:
        yield body
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except KeyError as error:
        raise InputError(f"{path}: damaged {kind} file ({error} is missing)") from None
    except (TypeError, ValueError, IndexError, AttributeError) as error:
        raise InputError(f"{path}: damaged {kind} file ({error})") from None
