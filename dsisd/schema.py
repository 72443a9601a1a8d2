"""Validate tables and arguments with pydantic, and turn its errors into `key: expected …, found …`."""

import json
from collections.abc import Callable, Collection
from dataclasses import dataclass, fields
from difflib import get_close_matches
from functools import cache
from typing import Any, TypeVar, get_args, get_type_hints

from pydantic import AfterValidator, BaseModel, ConfigDict, TypeAdapter, ValidationError, model_validator
from pydantic_core.core_schema import custom_error_schema

from dsisd.errors import InputError, require
from dsisd.validation import plain, shown

T = TypeVar("T")


class Table(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: object) -> object:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(unknown_key(key, cls.model_fields))
        return given


@dataclass(frozen=True)
class Within:
    """Inclusive bounds, as in `Annotated[int, Within(1, 8)]`. Unlike pydantic's own, a refusal gives both."""

    least: float
    most: float | None = None

    def __get_pydantic_core_schema__(self, kind: type, handler: Any) -> Any:
        noun, style = ("a whole number", ",") if kind is int else ("a number", "g")
        span = f"of at least {self.least}" if self.most is None else f"from {self.least:{style}} to {self.most:{style}}"
        bounded = handler(kind) | {"ge": self.least} | ({} if self.most is None else {"le": self.most})
        return custom_error_schema(bounded, "within", custom_error_message=f"{noun} {span}")


def one_of(choices: Collection[object]) -> AfterValidator:
    """A set of allowed values, as in `Annotated[str, one_of(NAMES)]`."""

    def check(value: object) -> object:
        require(value in choices, "", f"one of {', '.join(map(str, choices))}", shown(value))
        return value

    return AfterValidator(check)


def checked(key: str, value: Any, kind: Any) -> Any:
    """Return `value` unchanged if it is of the type `kind`. An int may stand for a float, as may NumPy's scalars."""
    try:
        _adapter(kind).validate_python([plain(value)])
    except ValidationError as errors:
        raise InputError(f"{key}: {_complaint(errors.errors()[0])}") from None
    return value


def check_fields(instance: Any, key_of: Callable[[str], str] = str) -> None:
    """Check each field of a dataclass against its type. Nothing is converted, since fingerprints tell 1 from 1.0."""
    for field in fields(instance):
        checked(key_of(field.name), getattr(instance, field.name), field.type)


def require_format(table: dict[str, Any], version: int) -> None:
    """Check a file's `format` key. Call this first, since a newer file's other keys would only mislead."""
    given, expected = table.get("format"), f"{version}, the only format version that this release reads"
    found = "no such key" if given is None else shown(given)
    require(type(given) is int and given == version, "format", expected, found)


def unknown_key(key: object, known: Collection[str]) -> str:
    close = get_close_matches(str(key).lower(), known, n=1)
    hint = f"; did you mean {close[0]!r}?" if close else ""
    return f"expected keys among {', '.join(known)}, found {shown(key)}{hint}"


def read_table(kind: type[T], given: Any, name: str = "") -> T:
    """Validate a `Table`. `name` is the table's key in its file."""
    try:
        return kind.model_validate(given)  # type: ignore[attr-defined]
    except ValidationError as errors:
        raise _refusal(errors.errors()[0], given, name) from None


def read_dataclass(kind: Any, given: Any, name: str) -> Any:
    """Validate a plain dataclass as strictly as a `Table`."""
    try:
        # Only from JSON does pydantic's strict mode take a table for a dataclass, and a list for a tuple.
        return _adapter(kind).validate_json(json.dumps([given], default=repr, skipkeys=True))[0]
    except ValidationError as errors:
        # A mistyped key also leaves the right one missing, and the first of those says more.
        error = dict(max(errors.errors(), key=lambda each: each["type"] == "unexpected_keyword_argument"))
        location = error["loc"] = error["loc"][1:]  # type: ignore[index]
        if error["type"] == "unexpected_keyword_argument":
            for step in location[:-1]:
                kind = get_args(kind)[0] if isinstance(step, int) else get_type_hints(kind)[step]
            sentence = unknown_key(location[-1], [field.name for field in fields(kind)])
            error |= {"type": "value_error", "loc": location[:-1], "ctx": {"error": sentence}}
        raise _refusal(error, given, name) from None


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    """Validates a list of `kind`, since pydantic takes no configuration for a bare dataclass."""
    return TypeAdapter(list[kind], config=ConfigDict(strict=True, allow_inf_nan=False, extra="forbid"))


def _refusal(error: Any, given: Any, name: str) -> InputError:
    location = (name, *error["loc"]) if name else error["loc"]
    return InputError(": ".join(filter(None, (_key(location, given), _complaint(error)))))


def _key(location: tuple[int | str, ...], given: dict[str, Any]) -> str:
    """A place in the file as its author would name it, such as `station bs1: antennas[2]`."""
    prefix = ""
    if len(location) > 1 and location[0] == "stations":
        station = given["stations"][location[1]]
        name = station.get("name") if isinstance(station, dict) else None
        usable = isinstance(name, str) and name and name.isprintable()
        prefix, location = f"station {name if usable else f'number {int(location[1]) + 1}'}", location[2:]
    steps = [f"[{step}]" if isinstance(step, int) else f".{step}" for step in location if not str(step).startswith("<")]
    return ": ".join(part for part in (prefix, "".join(steps).removeprefix(".")) if part)


def _complaint(error: Any) -> str:
    context, found = error.get("ctx", {}), shown(error["input"])
    match error["type"]:
        case "value_error":
            return str(context["error"])
        case "missing":
            return "expected this key, found none"
        case "model_type" | "dataclass_type":
            return f"expected a table, found {found}"
        case "list_type" if error["loc"] == ("stations",):
            return f"expected a [[stations]] table for each station, with double brackets, found {found}"
        case "tuple_type":
            return f"expected a list, found {found}"
        case "too_short":
            return f"expected {context['min_length']} or more values, found {found}"
        case "too_long":
            return f"expected {context['max_length']} values at most, found {found}"
        case "string_too_short":
            return "expected a name, found empty text"
    expected = error["msg"].removeprefix("Input should be ").replace("a valid int", "an int").replace("valid ", "")
    return f"expected {expected}, found {found}"
