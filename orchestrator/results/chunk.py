"""One solved batch, as the arrays that `result.npz` holds. docs/results.md describes each."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dsisd.arrays import Array, each, squared
from dsisd.constellation import constellation
from dsisd.diagnostics.finding import Finding
from dsisd.imaging.basis import antenna_counts
from dsisd.imaging.render import Renderer
from dsisd.imaging.spectrum import weights_from_log2
from dsisd.methods.common.station import can_measure_noise
from dsisd.model import Model
from dsisd.protocol.control import Finished
from dsisd.protocol.program import Plan
from dsisd.protocol.solution import Decoded, Decoding, Imaging, Solution
from dsisd.streams.search import Reception
from dsisd.tracking.maps import doppler_hz
from dsisd.waveforms.packets import PACKET_BYTES, PACKET_ROWS, PACKETS
from dsisd.waveforms.report import report_for
from orchestrator.job.batching import Assignment
from orchestrator.job.clock import Ticks
from orchestrator.job.job import Job
from orchestrator.job.own_times import missing_stretches
from orchestrator.job.wiring import Wiring
from orchestrator.network.pacing import Pacer
from orchestrator.results.iterations import iteration_arrays
from orchestrator.results.judging import add_verdict

FORMAT_VERSION = 1
TARGET_COLUMNS = ("frame", "x_m", "y_m", "z_m", "strength")
TRACK_COLUMNS = ("frame", "id", "x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s")
TABLES = {"targets": TARGET_COLUMNS, "tracks": TRACK_COLUMNS}  # each is also written as a CSV file
# These arrays have the rows of a table, and not one for each frame.
ROWS_OF = {"targets": "targets", "target_covariances": "targets", "target_ambiguous": "targets"}
ROWS_OF |= dict.fromkeys(("tracks", "track_covariances", "smoothed_tracks"), "tracks")
ROWS_OF |= dict.fromkeys(PACKET_ROWS, PACKETS) | {PACKET_BYTES: PACKET_BYTES}


@dataclass(eq=False)
class Chunk:
    arrays: dict[str, Array]  # each with frames first, but for those of ROWS_OF
    findings: list[Finding]
    standard_error: Array | None  # of `explained`, (frames)
    seconds: float = 0.0
    traffic: dict[tuple[str, str], int] = field(default_factory=dict)  # bytes, by sender and receiver
    tracker_state: dict[str, Array] = field(default_factory=dict)  # as it stands after this batch
    cures: list[dict[str, Any]] = field(default_factory=list)  # all that the run has applied, as the summary lists them
    decoded: Decoded | None = None  # by a coded waveform
    has_anomaly: bool = False  # A frame fits badly, or a station heard nothing. The slow checks may find why.
    maps: dict[str, Mapping[str, Array]] = field(default_factory=dict)  # of each station that took part
    mapper_states: dict[str, Mapping[str, Array]] = field(default_factory=dict)  # after this batch, unless it is live
    decoder_states: dict[str, Mapping[str, Array]] = field(default_factory=dict)  # after this batch
    receptions: dict[str, Reception] = field(default_factory=dict)  # of a scheduled stream's stations
    packets: dict[str, int] = field(default_factory=dict)  # at each station that has its own times
    clock: Ticks | None = None  # in a run that tracks


def empty_chunk(decoded: Decoded | None = None) -> Chunk:
    """The batch for a stretch of a stream that held no frames, though it may have held packets."""
    return Chunk({"frame_numbers": np.zeros(0, np.int64)}, [], None, decoded=decoded)


def fixed_arrays(model: Model) -> dict[str, Array]:
    """The arrays of a result that do not belong to frames."""
    arrays = {"format_version": np.array(FORMAT_VERSION), "station_names": np.array(model.names)}
    arrays |= report_for(model).fixed_arrays()
    if model.learns_background and (carrier := model.centre_hz) is not None:
        arrays["doppler_hz"] = doppler_hz(carrier)
    if (grid := model.grid) is not None and grid.points is not None:
        return arrays | {"x": grid.points[:, 0], "y": grid.points[:, 1], "points": grid.points}
    return arrays if grid is None else arrays | {"x": np.asarray(grid.x), "y": np.asarray(grid.y)}


def channels_key(station: int) -> str:
    """Stations differ in antennas, so each has its own array. It goes by index, since a name could be any text."""
    return f"channels_{station}"


def padded_rounds(values: Array, rounds: int) -> Array:
    """Pad (frames, rounds, ...) to `rounds` with the last values, for a batch that stopped early."""
    return np.pad(values, [(0, 0), (0, rounds - values.shape[1]), *[(0, 0)] * (values.ndim - 2)], mode="edge")


def make_chunk(
    job: Job, wiring: Wiring, assignment: Assignment, finished: Mapping[str, Finished], pacer: Pacer
) -> Chunk:
    model, numbers = job.model, assignment.numbers
    returned = {name: end.solution for name in wiring.plans if (end := finished[name]).solution is not None}
    solutions = {name: solution for name, solution in returned.items() if wiring.plans[name].place.parent is None}
    first = next(iter(solutions.values()))
    causes = [cause for each in returned.values() for cause in each.causes]
    carried = {state.station: state.arrays for each in returned.values() for state in each.decoder_states}
    if (decoded := first.decoded) is not None and assignment.schedule is not None:
        decoded = replace(decoded, rows=decoded.rows[:0])  # Scheduled slots give packets, and no frames.
    if decoded is not None and not len(numbers := numbers[: len(decoded.rows)]):
        receptions = {name: each.reception for name, each in returned.items() if each.reception is not None}
        return replace(empty_chunk(decoded), findings=causes, decoder_states=carried, receptions=receptions)
    arrays: dict[str, Array] = {"frame_numbers": numbers, "rounds": pacer.rounds[: len(numbers)]}
    if (residuals := pacer.residuals()) is not None:
        arrays["residuals"] = residuals
    results = []
    for root, solution in solutions.items():
        plan = wiring.plans[root]
        results.append(_scene_and_symbols(plan, wiring.renderers.get(root), solution, numbers))
        columns = [model.names.index(name) for name in plan.model.names]
        for key, values in _by_station(plan, solution).items():
            arrays.setdefault(key, np.zeros((len(numbers), len(model.names)), values.dtype))[:, columns] = values
        for kept in solution.channels:
            arrays[channels_key(model.names.index(kept.station))] = np.asarray(kept.channel.values)
    arrays |= results[0]
    if nodes := {name: each.iterations for name, each in returned.items() if each.iterations is not None}:
        arrays |= iteration_arrays(job, nodes, root, wiring.renderers.get(root), arrays)
    if job.method.graphs == "none":
        for key, stacked in (("image", "station_images"), ("symbols", "station_symbols")):
            if key in arrays:
                arrays[stacked] = np.stack([result[key] for result in results], axis=1)
    findings = add_verdict(model, arrays, first, causes)
    has_silence = bool((arrays["served"] & ~arrays["heard"]).any())
    if assignment.since is not None:  # A station with its own times need not have a packet in each frame.
        findings = [each for each in findings if each.subject or each.code not in ("silent_frames", "silent_station")]
        findings += missing_stretches(assignment.held, numbers, np.asarray(assignment.times))
        has_silence = False
    has_anomaly = has_silence or any(each.has_misfit for each in solutions.values())
    standard_error = None if first.imaging is None else first.imaging.standard_error
    chunk = Chunk(
        arrays, findings, standard_error, decoded=first.decoded, has_anomaly=has_anomaly, decoder_states=carried
    )
    chunk.maps = {each.station: each.arrays for each in first.maps}
    chunk.packets = {each.station: each.packets for each in first.maps if each.packets is not None}
    chunk.mapper_states = {state.station: state.arrays for each in returned.values() for state in each.states}
    return chunk


def _by_station(plan: Plan, solution: Solution) -> dict[str, Array]:
    levels = None if solution.decoded is None else solution.decoded.levels
    rms, noise = (solution.rms, solution.noise) if levels is None else levels.transpose(2, 0, 1)
    heard = rms > 0
    arrays = {
        "served": np.ones_like(heard) if solution.reliability is None else ~solution.reliability.left_out,
        "heard": heard,
        "noise_power": noise * rms**2,
        "snr_db": np.where(heard, 10 * np.log10(np.maximum(1 / noise - 1, 1e-3)), 0),
    }
    if plan.model.pilots is None and levels is None and solution.imaging is None:
        # Few channel estimates do not show their own noise, and here no image is fitted that could.
        shapes = [np.shape(kept.channel.values) for kept in solution.channels]  # type: ignore[arg-type]
        known = [can_measure_noise(tones, antennas * users) for _, tones, antennas, users in shapes]
        known = [each.measures_noise for each in solution.maps] or known
        arrays |= {key: np.where(known or False, arrays[key], np.nan) for key in ("snr_db", "noise_power")}
    if (imaging := solution.imaging) is not None:
        arrays["station_weights"] = weights_from_log2(imaging.levels, antenna_counts(plan.model))
        if imaging.gain is not None and imaging.delay is not None:
            gain_db = 10 * np.log10(squared(imaging.gain))
            arrays |= {"phase": np.angle(imaging.gain), "gain_db": gain_db, "delay_s": imaging.delay}
    return arrays


def _scene_and_symbols(plan: Plan, renderer: Renderer | None, solution: Solution, numbers: Array) -> dict[str, Array]:
    arrays: dict[str, Array] = {}
    if solution.decoding is not None:
        arrays |= _symbols(plan, solution.decoding, solution.rms.max(axis=1) > 0)
    if solution.imaging is not None and renderer is not None:
        arrays |= _scene(plan, renderer, solution.imaging, numbers)
    return arrays


def _symbols(plan: Plan, decoding: Decoding, decoded: Array) -> dict[str, Array]:
    points = constellation(plan.model.modulation)
    symbols, soft = points.symbols(decoding.labels), decoding.soft.astype(np.complex64) * points.turn
    arrays = {"symbols": symbols, "bits": points.bits(decoding.labels), "soft_symbols": soft}
    if decoding.llr is not None:
        arrays["llr"] = decoding.llr
    if decoding.distortion is not None:
        errors = soft - symbols
        arrays["evm"] = np.sqrt(np.vecdot(errors, errors).real.mean(axis=1) / errors.shape[-1])
        arrays["distortion"] = decoding.distortion
    if not decoded.all():
        arrays = {key: values * each(decoded, values) for key, values in arrays.items()}
    return arrays | {"decoded": decoded}


def _scene(plan: Plan, renderer: Renderer, imaging: Imaging, numbers: Array) -> dict[str, Array]:
    arrays = {"ridge": imaging.penalty, "explained": imaging.explained, "empty": imaging.empty}
    if (sparse := imaging.sparse) is None:
        reflectivity, image = renderer.render(imaging.coefficients, imaging.ridge, imaging.levels)
    else:
        assert plan.model.grid is not None
        flat = np.zeros((2, len(numbers), plan.model.grid.cells), np.complex64)
        flat[0][:, sparse.cells] = sparse.reflectivity
        flat[1][:, sparse.cells] = sparse.reflectivity if sparse.strength is None else sparse.strength
        reflectivity, image = flat.reshape(2, len(numbers), *plan.model.grid.shape)
        if sparse.targets is not None:
            arrays["targets"] = np.column_stack([numbers[sparse.targets[:, 0].astype(int)], sparse.targets[:, 1:]])
            arrays["target_covariances"] = np.asarray(sparse.covariances)
            arrays["target_ambiguous"] = np.asarray(sparse.ambiguous)
    return arrays | {"reflectivity": reflectivity, "image": image}
