"""With a learned background, each station turns its own channel estimates into maps, which go up the tree."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dsisd.arrays import Array, each, energy
from dsisd.diagnostics.evidence import Site
from dsisd.diagnostics.finding import FRAMES, Finding, found_in
from dsisd.diagnostics.table import examine
from dsisd.methods.common.diagnosis import EXAMINED, dead_antennas
from dsisd.methods.common.node import Node
from dsisd.methods.common.reduction import TreeReduction
from dsisd.methods.common.station import NOISE_FLOOR, StationFrames, can_measure_noise
from dsisd.phy.codec import Signal
from dsisd.protocol import tree
from dsisd.protocol.messages import ChannelEstimate, Maps, StationChannel, StationMaps
from dsisd.protocol.program import Batch, Place, ProtocolError, Steps
from dsisd.protocol.solution import NO_FRAMES, CarriedState, Solution
from dsisd.recording import Recording, Sampling
from dsisd.tracking.mapper import Mapper


def needs_only_maps(node: Node, batch: Batch) -> bool:
    """Whether the root needs no channel estimates, since there are no symbols to decide and no image to fit."""
    return node.model.learns_background and not batch.layout.data_symbols


def map_channels(node: Node, batch: Batch, place: Place, recordings: Mapping[str, Recording]) -> Steps[Solution]:
    """A node's whole program where it `needs_only_maps`. `recordings` are the stations' channels that it holds."""
    made = [_map_recording(node, batch, name, recording) for name, recording in recordings.items()]
    solution = yield from _gather(node, place, made, NO_FRAMES)
    if place.parent is not None:
        return solution
    entries, frames = solution.maps, len(batch.numbers)
    for entry in entries:
        if np.shape(np.asarray(entry.levels)) != (frames, 2):
            raise ProtocolError(f"levels of {entry.station}: expected ({frames}, 2), found another shape")
    rms, noise = np.stack([np.asarray(entry.levels, float) for entry in entries]).T
    site = node.once("site", lambda: examine(Site(node.model, {})))
    return replace(
        solution,
        rms=rms,
        noise=noise,
        channels=tuple(StationChannel(it.station, Signal(it.channel)) for it in entries if it.channel is not None),
        causes=(*(finding for entry in entries for finding in entry.findings), *site),
        maps=tuple(replace(entry, levels=None, channel=None, findings=()) for entry in entries),
    )


def with_maps(reduction: TreeReduction, solution: Solution | None) -> Steps[Solution | None]:
    """The last step of a method that has decided symbols: add the maps of the stations' data-aided estimates."""
    node, batch = reduction.node, reduction.batch
    if not node.model.learns_background:
        return solution
    sampling = Sampling(np.asarray(batch.times))
    made = [_map(node, batch, name, channels, sampling) for name, channels in reduction.own_channels.items()]
    return (yield from _gather(node, reduction.place, made, solution or NO_FRAMES))


def _gather(
    node: Node, place: Place, made: list[tuple[StationMaps, CarriedState]], solution: Solution
) -> Steps[Solution]:
    entries, _ = yield from tree.gather(place, Maps, [maps for maps, _ in made])
    solution = replace(solution, states=tuple(state for _, state in made))
    if place.parent is not None:
        return solution
    named, names = {entry.station: entry for entry in entries}, node.model.names
    if named.keys() != set(names):
        raise ProtocolError(f"expected maps from {', '.join(names)}, found them from {', '.join(named)}")
    return replace(solution, maps=tuple(named[name] for name in names))


def _map(node: Node, batch: Batch, name: str, channels: Array, sampling: Sampling) -> tuple[StationMaps, CarriedState]:
    frequencies = node.model.frequencies if sampling.frequencies is None else sampling.frequencies
    if frequencies is None or channels.ndim != 4 or frequencies.shape != channels.shape[1:2]:
        raise ProtocolError(f"channels of {name}: expected a frequency for each tone, found the shape {channels.shape}")
    mapper = node.once(f"mapper of {name}", lambda: Mapper(node.model, name, frequencies))
    maps, state = mapper.maps(channels, sampling.times, np.asarray(batch.times), batch.states.get(name, {}))
    return StationMaps(name, maps), CarriedState(name, node.place.name, state)


def _map_recording(node: Node, batch: Batch, name: str, recording: Recording) -> tuple[StationMaps, CarriedState]:
    """One station's maps, with the levels and findings that the root would otherwise draw from its estimates."""
    frames, sampling = len(batch.numbers), recording.sampling or Sampling(np.asarray(batch.times))
    rows = np.searchsorted(np.asarray(batch.times), sampling.times) if recording.sampling else np.arange(frames)
    channels, levels, findings = _examine_packets(node, replace(batch, numbers=batch.numbers[rows]), name, recording)
    maps, state = _map(node, batch, name, channels, sampling)
    heard, kept = levels[:, 0] > 0, None
    if recording.sampling is not None:  # The orchestrator cannot tell these frames from those with no packet.
        sentence = f"All packets are zero at station {name} in {FRAMES}, so it added nothing there."
        findings += found_in(batch.numbers[np.setdiff1d(rows, rows[heard])], "silent_station", sentence, name, "zeros")
    if node.settings.keep_channels:
        last = np.flatnonzero(heard)[np.diff(rows[heard], append=frames) > 0]
        kept = np.zeros((frames, *channels.shape[1:]), np.complex64)
        kept[rows[last]] = channels[last]
    _, tones, antennas, streams = channels.shape
    can_measure = not recording.is_log and can_measure_noise(tones, antennas * streams)
    return replace(
        maps,
        levels=_frame_levels(levels[heard], rows[heard], frames),
        measures_noise=node.settings.noise_power is not None or can_measure,
        packets=len(rows) if recording.sampling else None,
        channel=kept,
        findings=tuple(findings),
    ), state


def _examine_packets(node: Node, batch: Batch, name: str, recording: Recording) -> tuple[Array, Array, list[Finding]]:
    """The calibrated channels, each packet's levels, and what the station's checks find. `batch` numbers packets."""
    channels = np.asarray(recording.frames)
    if not len(channels):
        return channels, np.zeros((0, 3)), []
    finite = np.isfinite(channels).all(axis=(1, 2, 3))
    sentence = f"Packets with NaN or infinity were left out at station {name} in {FRAMES}."
    if findings := found_in(np.unique(batch.numbers[~finite]), "bad_frames", sentence, name):
        recording = replace(recording, channels=np.where(finite[:, None, None, None], channels, 0))
    if recording.is_log:  # The other checks look for slips in the scenario's tones, and a log has its own.
        estimate = _log_estimate(name, recording, node.settings.noise_power)
    else:
        estimate = StationFrames(name, node.model, batch, recording, node.settings.noise_power).first_estimate()
    channels, rms = np.asarray(estimate.channel.values), estimate.levels[:, 0]
    findings += estimate.findings
    if batch.diagnose and len(some := np.flatnonzero(rms)[:EXAMINED]):
        findings += dead_antennas(name, channels[some], estimate.levels[some, 2]).values()
    return channels * each(rms, channels), estimate.levels, findings


def _log_estimate(name: str, recording: Recording, noise_power: float | None) -> ChannelEstimate:
    """A log's packets at unit power. This loads no kernel, which would take longer than the rest of a short run."""
    channels = np.asarray(recording.frames) / (1 if recording.calibration is None else recording.calibration[..., None])
    rms = np.sqrt(energy(channels) / channels[0].size)
    scale = np.where(rms > 0, rms, 1)
    noise = np.maximum((noise_power or 0) / scale**2, NOISE_FLOOR)
    return ChannelEstimate(name, Signal(channels / each(scale, channels)), np.column_stack([rms, noise, noise]))


def _frame_levels(levels: Array, rows: Array, frames: int) -> Array:
    """Each frame's rms and its noise in that unit, (frames, 2), from the levels of the packets in these `rows`."""
    powers, counts = levels[:, 0].astype(float) ** 2, np.bincount(rows, minlength=frames)
    power, noise = (np.bincount(rows, weights, frames) for weights in (powers, powers * levels[:, 1]))
    share = np.divide(noise, power, out=np.ones(frames), where=counts > 0)
    return np.column_stack([np.sqrt(power / np.maximum(counts, 1)), share])
