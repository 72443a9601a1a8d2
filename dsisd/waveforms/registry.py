"""The waveforms by name. No other module imports one.

A package adds its own under the entry-point group `dsisd.waveforms`. Only the name and the table cross the network.
"""

from importlib import import_module

from dsisd.errors import InputError
from dsisd.waveforms.interface import Waveform

BUILT_IN = {"symbols": "Symbols", "ofdm": "Ofdm", "wifi": "Wifi", "nr": "Nr"}  # each is in its folder's `config`
DEFAULT = "symbols"  # It has no table.
TABLES = tuple(name for name in BUILT_IN if name != DEFAULT)
STREAM_KEYS = (
    "[wifi], ofdm.stream = true, nr.stream = true or nr.grants"  # for messages: what makes a scenario one of streams
)
_loaded: dict[str, type[Waveform]] = {}


def lookup(name: str) -> type[Waveform] | None:
    if name in BUILT_IN and name not in _loaded:
        _loaded[name] = getattr(import_module(f"dsisd.waveforms.{name}.config"), BUILT_IN[name])
    if name not in _loaded:
        from importlib.metadata import entry_points

        for entry in entry_points(group="dsisd.waveforms", name=name):
            _loaded[name] = entry.load()
    return _loaded.get(name)


def find(name: str) -> type[Waveform]:
    if (kind := lookup(name)) is None:
        raise InputError(f"expected a waveform that is installed here, such as {', '.join(TABLES)}, found {name!r}")
    return kind


def known() -> list[type[Waveform]]:
    """The built-in waveforms, and any others that this process has met."""
    return [find(name) for name in {**BUILT_IN, **_loaded}]


def default_waveform() -> Waveform:
    return find(DEFAULT)()


def require_flag(waveform: Waveform, flag: str) -> None:
    if flag not in waveform.flags:
        tables = " or ".join(f"[{kind.name}]" for kind in known() if flag in kind.flags)
        raise InputError(f"{flag} applies only to a scenario with {tables}")
