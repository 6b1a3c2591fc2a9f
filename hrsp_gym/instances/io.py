"""Instances from names and TOML files, and back to TOML."""

import os
import re
from pathlib import Path
from typing import Any, TypeAlias

import tomli_w

from ..errors import InputError, check_options, warn_user
from ..support.files import PathLike, check_version, version_of, write_text
from ..support.text import read_toml
from ..support.validation import plain
from .instance import Instance
from .named import instance_names, named_instance
from .readers.maps import read_area
from .readers.rates import read_rates
from .readers.rows import AmbiguousMapError

InstanceLike: TypeAlias = Instance | PathLike | dict[str, Any]
_ARRAYS = {"service": "services", "nurse": "nurses", "window": "windows"}


def load_instance(source: InstanceLike) -> Instance:
    """Get an instance from whatever stands for one.

    Args:
        source: A name from `instance_names`, the path of a TOML file, a dict of fields, or an
            `Instance`.

    Returns:
        The validated instance.

    Raises:
        InputError: If the name is unknown or the file is wrong. It names the file and the cause.

    Examples:
        >>> load_instance("k2-07").visit_hours.tolist()
        [0.5, 1.0]
    """
    if isinstance(source, Instance):
        return source
    if isinstance(source, dict):
        return Instance(**source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"instance must be a name, a path or an Instance, not {source!r:.60}")
    path = Path(source)
    if isinstance(source, str):
        like_a_file = path.is_file() or path.suffix.lower() == ".toml" or len(path.parts) > 1
        if source in instance_names() or not like_a_file:
            return named_instance(source)
    fields = read_toml(path)
    version = fields.pop("format_version", version_of("instance"))
    check_version(version, path, "instance")
    try:
        for name, plural in _ARRAYS.items():
            if plural in fields:
                raise InputError(
                    f"a file has no list {plural}: write one [[{name}]] table for each {name}"
                    + ("" if name == "service" else f", or none for an agency without {plural}")
                )
        check_options(
            fields, ["area", "shift", "costs", "demand", *_ARRAYS, "late_windows"], "table"
        )
        for name in _ARRAYS:
            if isinstance(fields.get(name), dict):
                raise InputError(f"write [[{name}]] with two brackets, even for one {name}")
        fields = {_ARRAYS.get(name, name): value for name, value in fields.items()}
        _read_linked_files(fields, path.parent, version)
        return _first_version(fields, path) if version == 1 else Instance(**fields)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _first_version(fields: dict[str, Any], path: Path) -> Instance:
    """Files of format version 1 could not say that late windows are meant, and keep them."""
    is_said = "late_windows" in fields
    fields.setdefault("late_windows", True)
    instance = Instance(**fields)
    if instance.late_windows and not is_said:
        warn_user(
            f"{path}: its windows look like clock times, and are read as hours after the shift "
            "begins, as they were when it was stored"
        )
    return instance


def label_of(source: InstanceLike) -> str:
    """What reports call an instance."""
    return "custom" if isinstance(source, Instance | dict) else str(source)


def _read_linked_files(fields: dict[str, Any], folder: Path, version: int) -> None:
    """Replace `area.file` and `demand.file` by what those files hold."""
    area = fields.get("area")
    demand = fields.get("demand")
    if isinstance(area, dict) and "file" in area:
        path = folder / str(area.pop("file"))
        try:
            fields["area"] = read_area(path, **area)
        except AmbiguousMapError as error:
            if version > 1:
                raise
            warn_user(f"{error}. It is read as when it was stored, with {error.first_reading}")
            fields["area"] = read_area(path, **area | error.first_reading)
    if isinstance(demand, dict) and "file" in demand:
        if "rates" in demand:
            raise InputError("demand takes file or rates, not both")
        frame = Instance(**{**fields, "demand": {"daily_hours": 1e-3}})
        path = folder / str(demand.pop("file"))
        options = {
            name: demand.pop(name, None) for name in ("encoding", "decimal", "columns", "sheet")
        }
        demand["rates"] = read_rates(path, frame, **options)


def to_toml(instance: Instance) -> str:
    fields = plain(instance)
    for singular, plural in _ARRAYS.items():
        if plural in fields:
            fields[singular] = fields.pop(plural)
    text = tomli_w.dumps({"format_version": version_of("instance"), **fields})
    # The writer gives each number a line of its own, which makes a matrix unreadable.
    return re.sub(
        r"\[\n(?: +[-+.\de]+,\n)+ *\]", lambda m: f"[{' '.join(m[0].split()[1:-1])[:-1]}]", text
    )


def save_instance(instance: Instance, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a self-contained TOML file that loads back as an equal instance.

    Args:
        instance: What to write, with its map and rates.
        path: The file.
        overwrite: Whether to replace a file that exists. Otherwise that is an `InputError`.
    """
    write_text(path, to_toml(instance), overwrite)
