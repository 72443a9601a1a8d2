"""Messages name the command line's flags. The Python API rewrites them to name its keywords."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from functools import cache, wraps
from typing import ParamSpec, TypeVar

from dsisd.errors import DsisdError
from dsisd.methods.table import DETECTORS, METHODS, PRIORS
from dsisd.registry import name_of
from dsisd.settings import Settings, flag
from dsisd.simulation.setup import SCENES, Setup, flag_of

P = ParamSpec("P")
T = TypeVar("T")

# These have no keyword of the same name.
_PHRASES = {
    "--force (force=True in Python)": "force=True",
    "only_senders or --sender": "only_senders",
    "--sender all": 'only_senders="all"',
    "--output symbols or time": "samples",
    "--output time": "ofdm=",
    "--output wifi": "wifi=",
    "--output nr": "nr=",
    "--user-antennas": "user antennas",
}
_TAKE_NAMES = ("method", "prior", "detector", "topology", "scene")
_NAMES = {*METHODS.built_in, *PRIORS.built_in, *DETECTORS.built_in, *SCENES, "star"}
_QUOTED = r"""(?<!\w)(?:'[^']*'|"[^"]*"|`[^`]*`)(?!\w)"""
_AND = r", | and | or "


@cache
def _keywords() -> dict[str, str]:
    """Each flag's keyword, as a caller begins to type it."""
    defaults = {each.name: each.default for each in fields(Settings)}
    defaults |= {"topology": "star", "batch": None, "skip_bad_frames": False, "out": None, "force": False}
    named = [(flag(name), name, default) for name, default in defaults.items()]
    named += [(flag_of(each.name), each.name, each.default) for each in fields(Setup)]
    return {typed: f"{name}={'True' * (default is False)}" for typed, name, default in named}


def with_keywords(message: str, *given: object) -> str:
    """The message with `rho_f=` for `--rho-f`, and `method="weighted"` for `--method weighted`.

    Quotations stay as they are, and so does any text in `given`, which holds the caller's arguments.
    """
    if "--" not in message:
        return message
    texts, keywords = set(_texts(given)) - {""}, _keywords()
    any_flag = rf"(?<![^\s(])(?P<flag>{_any_of(keywords)})(?![\w/-]|\.\w)"
    own = [text for text in texts if re.search(any_flag, text)]
    name = rf"(?:{_any_of(_NAMES | texts.difference(own))})(?![\w-])"
    values = rf"(?: (?P<names>{name}(?:(?:{_AND}){name})*)| (?P<number>\d+|N)\b)?"

    def reworded(found: re.Match[str]) -> str:
        if found["flag"] is None:
            return _PHRASES.get(found["phrase"], found[0])
        keyword, rest = keywords[found["flag"]], found[0].removeprefix(found["flag"])
        if found["names"] and keyword.removesuffix("=") in _TAKE_NAMES:
            return keyword + re.sub(name, lambda each: f'"{each[0]}"', found["names"])
        if found["number"]:
            return keyword + found["number"]
        # A refusal opens with the bare name, as those of the API's own checks do.
        return (keyword.partition("=")[0] if message.startswith(":", found.end("flag")) else keyword) + rest

    kept = f"{_any_of(own)}|{_QUOTED}" if own else _QUOTED
    return re.sub(rf"{kept}|(?<![^\s(.])(?P<phrase>{_any_of(_PHRASES)})|{any_flag}{values}", reworded, message)


@contextmanager
def keywords_in_errors(*given: object) -> Iterator[None]:
    """Apply `with_keywords` to any error. Where these nest, the text that any of them was given stays as it is."""
    try:
        yield
    except DsisdError as error:
        message, earlier = error.reworded_from or (str(error), ())
        texts = (*earlier, *_texts(given))
        error.args, error.reworded_from = (with_keywords(message, *texts),), (message, texts)
        raise


def public(function: Callable[P, T]) -> Callable[P, T]:
    """Make the errors of one of the API's functions name keywords."""

    @wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        with keywords_in_errors(*arguments, *keywords.values()):
            return function(*arguments, **keywords)

    return call


def _any_of(texts: Iterable[str]) -> str:
    return "|".join(map(re.escape, sorted(texts, key=len, reverse=True)))


def _texts(given: object, depth: int = 4) -> Iterator[str]:
    """The names and paths in an argument. The depth is limited, since a list may hold itself."""
    if isinstance(given, str | os.PathLike):
        yield str(given)
    elif callable(given):
        yield name_of(given)
    elif depth and isinstance(given, Mapping | list | tuple):
        for each in (*given, *given.values()) if isinstance(given, Mapping) else given:
            yield from _texts(each, depth - 1)
