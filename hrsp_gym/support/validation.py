"""Field types for validated settings, and plain messages for what pydantic finds."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar, dataclass_transform

import numpy as np
import pydantic
from pydantic import BeforeValidator, Field, PlainValidator

from ..errors import InputError, check_options

T = TypeVar("T")


def _number(value: Any) -> Any:
    if isinstance(value, bool | str):
        raise ValueError(f"must be a number, not {value!r}")
    return value.item() if isinstance(value, np.generic) else value


def _measure(value: Any) -> float:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return math.nan
    return float(_number(value))


Whole = Annotated[int, BeforeValidator(_number)]
Number = Annotated[float, BeforeValidator(_number), Field(allow_inf_nan=False)]
# A result that is NaN where it is undefined. Files have null there.
Measure = Annotated[float, PlainValidator(_measure)]
NonNegative = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[Whole, Field(ge=1)]
Seed = Annotated[Whole, Field(ge=0)]


def _explain(error: pydantic.ValidationError) -> InputError:
    # pydantic leaves wrong entries out of a list, and may then find the list too short as well.
    found = error.errors()
    parents = {p["loc"][:n] for p in found for n in range(len(p["loc"]))}
    causes = [p for p in found if p["type"] != "too_short" or p["loc"] not in parents]
    lines = []
    for problem in causes[:3]:
        where = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in problem["loc"])
        if problem["type"] == "value_error":
            text = str(problem["ctx"]["error"])
        elif problem["type"].startswith("missing"):
            text = "is required"
        elif problem["type"] == "too_short":
            text = f"needs {problem['ctx']['min_length']} or more entries"
        elif problem["type"] == "too_long":
            text = f"may have at most {problem['ctx']['max_length']:,} entries"
        else:
            rule = problem["msg"].replace("Input should", "must").replace("valid tuple", "list")
            text = f"{rule}, not {problem['input']!r:.60}"
        lines.append(f"{where.lstrip('.')}: {text}" if where else text)
    return InputError("; ".join(lines))


@dataclass_transform(frozen_default=True, kw_only_default=True)
def validated(cls: type[T]) -> type[T]:
    """Make an immutable, keyword-only dataclass that raises `InputError` for wrong values."""

    def known_names(_: Any, data: Any) -> Any:
        given = getattr(data, "kwargs", data)
        if isinstance(given, Mapping):
            check_options(given, cls.__annotations__, "field")
        return data

    check = pydantic.model_validator(mode="before")(classmethod(known_names))  # type: ignore[arg-type]
    setattr(cls, "_known_names", check)  # noqa: B010
    result: Any = pydantic.dataclasses.dataclass(
        frozen=True, kw_only=True, eq="__eq__" not in vars(cls)
    )(cls)
    construct: Callable[..., None] = result.__init__

    def initialise(self: T, /, **fields: Any) -> None:
        try:
            construct(self, **fields)
        except pydantic.ValidationError as error:
            raise _explain(error) from None

    result.__init__ = initialise
    return result  # type: ignore[no-any-return]


def plain(value: Any) -> Any:
    """Nested dicts and lists of a validated dataclass, without the fields that are unset."""
    if dataclasses.is_dataclass(value):
        fields = ((field.name, getattr(value, field.name)) for field in dataclasses.fields(value))
        return {name: plain(item) for name, item in fields if item is not None and item != ()}
    return [plain(item) for item in value] if isinstance(value, tuple) else value


def record_of(result: Any) -> dict[str, Any]:
    """A result's fields for a file, with None for what is undefined."""

    def defined(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: defined(item) for name, item in value.items()}
        if isinstance(value, tuple):
            return tuple(map(defined, value))
        return None if isinstance(value, float) and math.isnan(value) else value

    return dict(defined(dataclasses.asdict(result)))


def check_fields_for(owner: Any, kind: str, needed: set[str], optional: set[str]) -> None:
    """For a dataclass whose first field picks a variant: exactly that variant's fields are set."""
    first, *others = dataclasses.fields(owner)
    for field in others:
        given = getattr(owner, field.name) is not None
        if field.name in needed and not given:
            raise ValueError(f"{field.name} is required when {first.name} is {kind!r}")
        if given and field.name not in needed | optional:
            allowed = ", ".join(sorted(needed | optional))
            raise ValueError(f"{field.name} does not go with {kind!r}, which takes {allowed}")
