"""Reading a table of keys with pydantic, and saying what is wrong with it in the words of the file's author."""

import json
from collections.abc import Collection
from dataclasses import fields
from difflib import get_close_matches
from functools import cache
from typing import Any, TypeVar, get_args, get_type_hints

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError, model_validator

from dsisd.errors import InputError
from dsisd.validation import shown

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


def unknown_key(key: object, known: Collection[str]) -> str:
    close = get_close_matches(str(key).lower(), known, n=1)
    return f"expected keys among {', '.join(known)}, found {shown(key)}" + (
        f"; did you mean {close[0]!r}?" if close else ""
    )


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
    """The dataclass is wrapped in a list, since pydantic takes no configuration for a bare one."""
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
