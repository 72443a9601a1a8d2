"""A station's background, from its capture of the empty scene.

Frame t holds H_t = g_t exp(−jωτ_t) B plus noise, where ω is each subcarrier's offset from the middle of the band. A
plain mean would cancel B, so each frame's complex gain g and delay τ are fitted first.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dsisd.arrays import Array, energy, squared
from dsisd.diagnostics.cures import Stated
from dsisd.errors import InputError, naming, require
from dsisd.geometry import path_matrix
from dsisd.model import Model
from dsisd.phy.delay import best_delays, tone_offsets
from dsisd.recording import Recording
from dsisd.settings import Settings
from dsisd.waveforms.interface import CodedWaveform
from orchestrator.running.solve import solve_in_process

BLOCK_BYTES = 16 * 2**20
STEADY = 0.9  # frames' phases count as steady if the mean of their unit phasors is this long
LUCK = 1e-5  # the chance that random phases agree so well must also be below this
DELAY_GAIN = 1.01  # a delay counts if it improves the match with the direct path by this factor
DIRECT_MATCH = 0.5  # with a lower correlation, the direct path does not overrule phases that look steady
_REFINEMENTS = 3


@dataclass(frozen=True, eq=False)
class Background:
    channel: Array  # (subcarriers, antennas, user antennas), with the receive chains' response still in it
    frames: int  # the number of frames that were averaged
    left_out: int  # the number of frames with NaN or with no signal
    spread_db: float  # the power by which an aligned frame differs from it, relative to its own; -inf for one frame
    anchored: bool  # whether its phase and delay come from the direct path, since the frames' own were unsteady


def in_frames(model: Model, recordings: dict[str, Recording], stated: Stated) -> tuple[Model, dict[str, Recording]]:
    """Decode streams or slots at all stations together, and return the channel estimates as recordings."""
    if model.stream is None and not model.is_coded:
        return model, recordings
    if isinstance(model.waveform, CodedWaveform):
        model.waveform.require_sensed_user()
    decoding = replace(model.only(list(recordings)), grid=None, learns_background=False, user_moves=False)
    bare = {name: Recording(each.samples, stream=each.stream) for name, each in recordings.items()}
    result = solve_in_process(decoding, bare, Settings(keep_channels=True), stated=stated)
    if not result.summary["frames"] or not any(each.any() for each in result.channels.values()):
        sent = "bursts" if model.stream else "blocks that pass"
        raise InputError(f"expected {sent} from the user, found none. {' '.join(result.summary['warnings'])}")
    framed = {
        name: replace(each, samples=None, stream=None, channels=result.channels[name])
        for name, each in recordings.items()
    }
    return model.in_frames(), framed


def estimates(model: Model, name: str, recording: Recording) -> Iterator[tuple[Array, Array]]:
    """Blocks of the usable frames' numbers, and their channels, (frames, subcarriers, antennas, user antennas)."""
    count, *shape = recording.frames.shape
    step = max(1, BLOCK_BYTES // (8 * math.prod(shape)))
    if recording.samples is not None:
        pilots = model.tone_pilots[: model.subcarriers]
        with naming(f"station {name}: samples"):
            if model.spec.time_samples:
                model.waveform.check_frames(model, recording.frames.shape)
            require(shape[-1] >= pilots.shape[-1], "", f"{pilots.shape[-1]} symbols or more in a frame", shape[-1])
        unmix = np.linalg.pinv(pilots)
    for start in range(0, count, step):
        block = recording.frames[numbers := np.arange(start, min(start + step, count))]
        finite = np.isfinite(block).all(axis=tuple(range(1, block.ndim)))
        numbers, block = numbers[finite], block[finite]
        if recording.samples is not None and len(block):
            block = model.waveform.demodulate(block, model)[:, : model.subcarriers]
            block = block[..., : pilots.shape[-1]] @ unmix
        if (heard := block.any(axis=tuple(range(1, block.ndim)))).any():
            yield numbers[heard], block[heard].astype(complex)


def _align(block: Array, reference: Array, offsets: Array) -> tuple[Array, Array, Array]:
    """Each frame's gain and delay against `reference`, and Σ conj(g exp(−jωτ)) H over the frames."""
    correlation = np.einsum("fsau,sau->fs", block, reference.conj())
    delays = best_delays(correlation, offsets)
    undo = np.exp(1j * np.outer(delays, offsets))
    gains = (correlation * undo).sum(axis=1) / squared(reference).sum()
    return gains, delays, np.einsum("fs,fsau->sau", gains.conj()[:, None] * undo, block)


def _direct_path_match(model: Model, name: str, channel: Array, calibration: Array | None) -> Array | None:
    """Each subcarrier's part of the free-space path's correlation with `channel`, if the geometry is known."""
    antennas = model.station(name).antennas
    if antennas is None or model.user is None or model.frequencies is None:
        return None
    seen = channel if calibration is None else channel / calibration[..., None]
    with np.errstate(divide="ignore", invalid="ignore"):  # a user's antenna may be listed at a station's position
        direct = path_matrix(antennas, model.user, model.frequencies)
        match = (seen.conj() * direct).sum(axis=(1, 2)) / (np.linalg.norm(seen) * np.linalg.norm(direct))
    return match if np.isfinite(match).all() and match.any() else None


def _direct_path_phasors(match: Array, offsets: Array, phasors: Array) -> Array | None:
    """Return each subcarrier's rotation onto the direct path, or None if the frames' phase and delay are steady.

    `phasors` are the frames' phases, with unit magnitude.
    """
    undo = np.exp(1j * offsets * best_delays(match[None], offsets)[0])
    # Reflections bias the fit a little, so a delay that barely improves it is left out.
    late = abs(match @ undo) > DELAY_GAIN * abs(match.sum())
    undo = undo if late else np.ones_like(undo)
    best, common = match @ undo, phasors.mean()
    if abs(common) >= STEADY:
        # A few random phases may agree by luck. This is the chance that they all fall within so short an arc.
        luck = len(phasors) * (np.ptp(np.angle(phasors / common)) / (2 * np.pi)) ** (len(phasors) - 1)
        if abs(best) < DIRECT_MATCH or (luck < LUCK and not late):
            return None
    return undo.conj() * best / abs(best)


def estimate_background(model: Model, name: str, recording: Recording) -> Background:
    """Average the station's aligned frames in one pass. The phase and delay are their mean, or the direct path's."""
    reference = None
    gains, delays, total, power = [], [], np.zeros(1), 0.0
    for _, block in estimates(model, name, recording):
        if reference is None:
            offsets = tone_offsets(model, block.shape[1])
            reference = block[np.argsort(energy(block))[len(block) // 2]]  # a typical frame, which the others refine
            for _ in range(_REFINEMENTS):
                gain, _, summed = _align(block, reference, offsets)
                reference = summed / squared(gain).sum()
        gain, delay, summed = _align(block, reference, offsets)
        gains.append(gain)
        delays.append(delay)
        total, power = total + summed, power + float(energy(block).sum())
    count = recording.frames.shape[0]
    if reference is None:
        raise InputError(
            f"station {name}: expected a frame with the user's signal in it, found {count} with NaN, zeros or no burst"
        )

    gain, delay = np.concatenate(gains), np.concatenate(delays)
    weight = squared(gain).sum()
    explained = float(squared(total).sum() / weight)
    spread = max(power / explained - 1, 0.0) * len(gain) / (len(gain) - 1) if len(gain) > 1 else 0.0
    channel = total / weight * abs(gain).mean() * np.exp(-1j * offsets * delay.mean())[:, None, None]
    # Stations' echoes add up in the image only if their backgrounds' phases and delays are true. Random phases or a
    # cable lose that, and the direct path, which is most of a background, is then the best reference left.
    phasors = np.exp(1j * np.angle(gain))
    match = _direct_path_match(model, name, channel, recording.calibration)
    correction = None if match is None else _direct_path_phasors(match, offsets, phasors)
    channel *= np.exp(1j * np.angle(phasors.mean())) if correction is None else correction[:, None, None]
    spread_db = 10 * math.log10(spread) if spread else -math.inf
    return Background(channel.astype(np.complex64), len(gain), count - len(gain), spread_db, correction is not None)
