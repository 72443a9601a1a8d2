"""The cures that a run applies by itself. They undo the ways in which real radios write their files.

A check returns its cure with its finding. A cure that has no row in `REMEDIES` corrects something that only the user
can vouch for, such as the modulation, so the run is refused instead.
"""

import json
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dsisd.arrays import Array
from dsisd.checks import check_model
from dsisd.diagnostics.finding import Cure
from dsisd.errors import InputError
from dsisd.model import Model

SKIP_TONES, TRACKING_SEQUENCE = "signal.skip_tones", "ofdm.tracking_sequence"
FFT_ORDER = Cure.of("signal.tone_order", "fft")
CONJUGATE = Cure.of("conjugate", True)
NO_TRACKING = Cure.of("ofdm.tracking_tones", [])
# A scenario has no key for the next two cures.
CONJUGATE_BACKGROUND = Cure.of("conjugate_background", True)
QUARTER_TURNS = Cure.of("quarter_turns", True)


@dataclass(frozen=True, eq=False)
class Stated:
    """What a scenario says that its `Model` does not show."""

    keys: frozenset[tuple[str, str]] = frozenset()  # (station name or "", key) for each key that the user set
    frequencies: Array | None = None  # as listed in the scenario, including those of skipped subcarriers
    is_simulated: bool = False  # the frames were made from this very model, so they cannot contradict it

    def completed(self, model: Model) -> "Stated":
        """Add the keys and frequencies that the model shows, since some models come from no scenario file."""
        keys = {(station.name, CONJUGATE.key) for station in model.stations if station.conjugate}
        keys |= {("", SKIP_TONES)} if model.skip_tones else set()
        keys |= {("", f"{model.waveform.name}.{key}") for key in model.waveform.to_table()}
        listed = model.frequencies if self.frequencies is None else self.frequencies
        return replace(self, keys=self.keys | keys, frequencies=listed)


SIMULATED = Stated(is_simulated=True)


def conjugation(model: Model, name: str) -> Cure:
    """The cure that toggles `conjugate` at one station, or at every station if `name` is empty."""
    return Cure.of(CONJUGATE.key, not all(each.conjugate for each in model.stations if name in (each.name, "")))


def in_fft_order(model: Model, listed: Array | None) -> Model:
    """Return the model with the `listed` frequencies in the order of an FFT's bins."""
    if model.spec.time_samples or model.is_coded or listed is None or (np.diff(listed) <= 0).any():
        raise InputError("signal.tone_order: expected ascending signal.frequencies_hz to reorder, and no [ofdm]")
    return replace(model, frequencies=np.delete(np.fft.ifftshift(listed), list(model.skip_tones)))


def _at_stations(model: Model, names: Collection[str], **changes: Any) -> Model:
    if model.stream is not None and "conjugate" in changes:
        raise InputError("a stream's bursts are found and matched before a check can show that it is conjugated")
    stations = (replace(station, **changes) if station.name in names else station for station in model.stations)
    return replace(model, stations=tuple(stations))


def _with_keys(model: Model, **changes: Any) -> Model:
    return model.with_waveform(model.waveform.with_keys(**changes))


@dataclass(frozen=True)
class Remedy:
    """`apply` takes the model, the cure's value, the stations concerned and what the scenario stated."""

    apply: Callable[[Model, Any, Collection[str], Stated], Model]
    note: str  # {at} names the stations, and {value} is the cure's
    yields_to: str = ""  # the cure is not applied if the user has set this key
    changes_tones: bool = False  # such a cure must precede all stored frames, which share their subcarriers
    undone: str = ""  # the note for the value false, where a fault can come and go
    hides_fault: bool = False  # the cure silences its own check, so only more reliable frames show that it helps


REMEDIES = {
    SKIP_TONES: Remedy(
        lambda model, tones, *_: model.skipping(tones),
        "Some subcarriers hold no channel, as guard and centre tones do not, so they were left out. The scenario can"
        " say so with signal.skip_tones = {value}.",
        SKIP_TONES,
        changes_tones=True,
    ),
    FFT_ORDER.key: Remedy(
        lambda model, _, __, stated: in_fft_order(model, stated.frequencies),
        "The files hold the subcarriers in the FFT's order, so they were read that way. The scenario can say so with"
        " signal.tone_order = {value}.",
        FFT_ORDER.key,
        changes_tones=True,
    ),
    CONJUGATE.key: Remedy(
        lambda model, value, names, _: _at_stations(model, names, conjugate=value),
        "I and Q are swapped at {at}, so the samples were conjugated. A [[stations]] table can say so with"
        " conjugate = true.",
        CONJUGATE.key,
        undone="I and Q are no longer swapped at {at}, so later samples were left as they are.",
    ),
    CONJUGATE_BACKGROUND.key: Remedy(
        lambda model, _, names, __: _at_stations(model, names, conjugate=True, conjugate_background=True),
        "I and Q are swapped at {at}, so the samples and the background were conjugated. A [[stations]] table can say"
        " so with conjugate = true, once the background has been made again with that key.",
        CONJUGATE.key,
    ),
    TRACKING_SEQUENCE: Remedy(
        lambda model, rows, *_: _with_keys(model, tracking_values=[], tracking_sequence=rows),
        "The tracking tones change sign from symbol to symbol, so their signs were learned from a burst. The scenario"
        ' can give them as ofdm.tracking_sequence, whose value is under "cures" in the summary.',
        TRACKING_SEQUENCE,
    ),
    NO_TRACKING.key: Remedy(
        lambda model, *_: _with_keys(model, tracking_tones=[], tracking_values=[], tracking_sequence=[]),
        "The tracking tones change sign in a way that could not be learned, so the phase was tracked on the data. Give"
        " ofdm.tracking_sequence if you know it, or leave out ofdm.tracking_tones and ofdm.tracking_values.",
        TRACKING_SEQUENCE,
    ),
    QUARTER_TURNS.key: Remedy(
        lambda model, _, names, __: _at_stations(model, names, quarter_turns=True),
        "The antennas of {at} jump against each other by multiples of 90°, so each frame was turned back against the"
        " background.",
        hides_fault=True,
    ),
}


def cured(model: Model, cure: Cure, stations: Collection[str], stated: Stated) -> Model | None:
    """The model with a cure at these stations. None if the user's own key wins, or the cure does not fit the model."""
    remedy = REMEDIES[cure.key]
    if any((name, remedy.yields_to) in stated.keys for name in ("", *stations)):
        return None
    try:
        check_model(changed := remedy.apply(model, json.loads(cure.value), stations, stated))
    except InputError:
        return None
    return changed


def note_on(cure: Cure, stations: Collection[str]) -> str:
    at = f"station{'s' * (len(stations) > 1)} {', '.join(stations)}"
    remedy = REMEDIES[cure.key]
    return (remedy.undone if cure.value == "false" else remedy.note).format(at=at, value=cure.value)
