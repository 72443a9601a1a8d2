"""`results.csv`: a row for each point, with a column for each setting and each measure."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dsisd.constellation import BITS_PER_SYMBOL
from dsisd.files.tables import write_csv
from orchestrator.experiments.intervals import Errors
from orchestrator.experiments.placing import TargetScores
from orchestrator.experiments.sweep.coded import CodedTrial
from orchestrator.experiments.sweep.point import BOUND, Point, Totals
from orchestrator.experiments.sweep.study import Study

Row = dict[str, Any]
_CODED = ("method", "snr_db", "mcs", "stations", "antennas", "topology", "bits")
# Each release adds its columns at the end, so that the earlier ones keep their places.
_FIRST = ("method", "snr_db", "modulation", "stations", "antennas", "pilots", "topology", "rounds", "bits")
_SECOND = ("symbols", "prior", "detector")
_THIRD = ("projection", "rho_f", "rho_x", "ridge", "tolerance", "stale", "loss", "slow")


def result_rows(totals: Mapping[Point, Totals], study: Study) -> list[Row]:
    """A row for each point that has any frames yet."""
    return [_row(point, counted, study) for point, counted in totals.items() if counted.frames]


def _row(point: Point, totals: Totals, study: Study) -> Row:
    def mean(total: float, frames: int = totals.frames) -> float | None:
        return None if point.method == BOUND or not frames else total / frames

    def settings(keys: tuple[str, ...]) -> Row:
        return {key: getattr(point, key) for key in keys}

    effort = {"frames": totals.frames, "stopped_by": study.stop.reason(totals)}
    costs = {
        "backhaul_bytes_per_frame": mean(totals.backhaul_bytes),
        "raw_bytes_per_frame": mean(totals.raw_bytes),
        "seconds_per_frame": totals.seconds / totals.frames,
    }
    if isinstance(study.trial, CodedTrial):
        return settings(_CODED) | effort | _rate("block", "bler", totals.blocks) | costs
    return {
        **settings(_FIRST),
        "ebn0_db": point.snr_db - 10 * math.log10(study.trial.streams * BITS_PER_SYMBOL[point.modulation]),
        **effort,
        "frames_with_errors": totals.bits.frames_hit,
        **_rate("bit", "ber", totals.bits),
        **_rate("symbol", "ser", totals.symbols),
        "image_error": mean(totals.image_error, totals.frames - totals.frames_without_image),
        **costs,
        **settings(_SECOND),
        "channel_error": mean(totals.channel_error, totals.frames_with_channel),
        **_target_columns(totals.placing),
        **settings(_THIRD),
        "mean_rounds": mean(totals.rounds, totals.frames_with_rounds),
    }


def _target_columns(counted: TargetScores) -> Row:
    return {
        "targets_found": counted.found / counted.present if counted.present else None,
        "false_targets_per_frame": (counted.listed - counted.found) / counted.frames if counted.frames else None,
        "position_error_m": math.sqrt(counted.squared_error / counted.placed) if counted.placed else None,
        "position_bound_m": math.sqrt(counted.squared_bound / counted.placed) if counted.placed else None,
    }


def _rate(unit: str, name: str, errors: Errors) -> Row:
    low, high = errors.interval()
    counts = {f"{unit}s_sent": errors.trials, f"{unit}_errors": errors.count}
    return counts | {name: errors.rate, f"{name}_low": low, f"{name}_high": high}


def write_results(path: Path, rows: list[Row]) -> None:
    def rounded(value: object) -> object:
        return float(f"{value:.7g}") if isinstance(value, float) else value

    write_csv(path, list(rows[0]), ([rounded(value) for value in row.values()] for row in rows))
