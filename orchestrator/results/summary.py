"""`summary.json`, from a run's tally. docs/results.md describes each key."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from dsisd import __version__
from dsisd.diagnostics.cures import note_on
from dsisd.diagnostics.finding import Cure
from dsisd.errors import coded
from dsisd.imaging.significance import FALSE_ALARMS
from dsisd.methods.table import names
from dsisd.waveforms.report import all_reports, report_for
from orchestrator.job.job import Job
from orchestrator.results.chunk import FORMAT_VERSION
from orchestrator.results.judging import EXPECTED
from orchestrator.results.scoring import GATE_M
from orchestrator.results.tally import Tally
from orchestrator.results.warnings import NO_VERDICT, warnings_for

SHOWN_STATIONS = 8  # in the headlines


def summarise(job: Job, tally: Tally, complete: bool = True) -> dict[str, Any]:
    single = tally.scalar_mean

    def named(key: str, names: tuple[str, ...]) -> dict[str, float | None]:
        return dict(zip(names, tally.mean(key) or [], strict=False))

    links = [
        {"from": sender, "to": receiver, "bytes": size}
        for sender, sent in sorted(tally.traffic.items())
        for receiver, size in sorted(sent.items())
    ]
    summary = {
        "format_version": FORMAT_VERSION,
        "dsisd_version": __version__,
        "complete": complete,
        "settings": vars(job.settings)
        | {"slow": list(job.settings.slow)}
        | names(job.settings)
        | _run_settings(job, tally),
        "stations": list(job.model.names),
        "stations_lost": tally.lost,
        "frames": tally.frames,
        "frames_served": dict(zip(job.model.names, map(int, tally.sums.get("served", [])), strict=False)),
        "skipped_frames": tally.skipped,
        "silent_frames": tally.listed.get("silent", []),
        "reliable_frames": tally.judged - tally.counts.get("unreliable", 0) - tally.counts.get("idle", 0),
        "unreliable_frames": tally.listed.get("unreliable", []),
        EXPECTED: single(EXPECTED),
        "seconds": tally.seconds,
        "mean_rounds": single("rounds"),
        "residuals": named("residuals", job.method.residuals),
        "snr_db": single("snr_db"),
        "station_snr_db": named("station_snr_db", job.model.names),
        "ridge": single("ridge"),
        "explained": single("explained"),
        "backhaul_bytes": sum(size for sent in tally.traffic.values() for size in sent.values()),
        "backhaul_links": links,
        "raw_bytes": tally.raw_bytes,
    }
    if (errors := tally.mean("evm_squared")) is not None:
        summary["evm"] = [None if error is None else math.sqrt(error) for error in errors]
        summary["distortion"] = tally.mean("distortion")
    summary |= {key: single(key) for key in ("symbol_error_rate", "bit_error_rate") if key in tally.sums}
    if "idle" in tally.counts:
        summary["idle_frames"] = tally.counts["idle"]
    if "decision_round" in tally.sums:
        summary["mean_decision_round"] = single("decision_round")
    if tally.most_staleness:
        means = named("staleness", job.model.names).items()
        summary["staleness"] = {
            name: {"mean": mean, "most": int(most)}
            for (name, mean), most in zip(means, tally.most_staleness, strict=True)
        }
    if "targets" in tally.sums:
        summary |= {"targets_per_frame": single("targets"), "false_alarms_per_frame": FALSE_ALARMS}
    if "tracks" in tally.sums:
        summary |= {"tracks": tally.tracks, "tracks_per_frame": single("tracks")}
    if "motion_share" in tally.sums:
        summary["motion_share"] = single("motion_share")
        summary["station_motion_share"] = named("station_motion_share", job.model.names)
    summary |= report_for(job.model).summary(tally)
    if tally.live:
        summary["live"] = tally.live
    if tally.left:
        summary["left"] = tally.left
    if tally.stream:
        summary |= {"stream": tally.stream} | {key: tally.stream[key] for key in ("packets",) if key in tally.stream}
    warnings = warnings_for(job, tally)
    return summary | {
        "warnings": [sentence for _, sentence in warnings],
        "warning_codes": [code for code, _ in warnings],
        "notes": notes_on(tally.cures),
        "cures": tally.cures,
    }


def notes_on(cures: Iterable[Mapping[str, Any]]) -> list[str]:
    """A sentence for each cure that was applied, with its code in brackets."""
    return [coded(note_on(Cure.of(each["key"], each["value"]), each["stations"]), each["code"]) for each in cures]


def failure_of(summary: Mapping[str, Any]) -> str | None:
    """Why the result of a finished run on files cannot be trusted, or None if it can."""
    frames = summary["frames"] - summary.get("idle_frames", 0)
    if not summary.get("packets", frames):
        return "nothing was decoded"
    unreliable = frames - summary.get("reliable_frames", frames)
    if 2 * unreliable > frames and "no_verdict" not in summary["warning_codes"]:
        return f"{unreliable:,} of {frames:,} frames are unreliable"
    return next(filter(None, (report.failure(summary) for report in all_reports())), None)


def headlines(summary: Mapping[str, Any]) -> dict[str, str]:
    """The few figures that a person reads first, by label."""
    settings, stations = summary["settings"], len(summary["stations"])
    rows = {
        "method": f"{settings['method']}, {settings['topology']}, {stations} station{'s' * (stations != 1)}",
        "frames": f"{summary['frames']:,}, solved in {summary['seconds']:.3g} s",
    }
    if "stream" in summary:
        rows = {"method": rows["method"]} | _stream_headlines(summary)
    if summary["snr_db"] is not None:
        rows["estimated SNR"] = f"{summary['snr_db']:.1f} dB"
    for report in all_reports():
        rows |= report.headlines(summary)
    if summary.get("symbol_error_rate") is not None:
        symbols, bits = summary["symbol_error_rate"], summary["bit_error_rate"]
        rows["errors"] = f"symbol error rate {symbols:.3g}, bit error rate {bits:.3g}"
    if (expected := summary.get(EXPECTED)) is not None:
        rows["expected errors"] = "symbol error rate " + (f"{expected:.2g}" if expected > 1e-6 else "under 1e-06")
    if "reliable_frames" in summary and summary["frames"]:
        rows["reliable"] = f"{summary['reliable_frames']:,} of {summary['frames']:,} frames"
        rows["reliable"] += f", and {summary['idle_frames']:,} idle" if "idle_frames" in summary else ""
    if None not in summary.get("evm", [None]):
        rows["EVM"] = ", ".join(f"{value:.1%}" for value in summary["evm"])
    if summary["explained"] is not None:
        rows["echo explained"] = f"{summary['explained']:.0%}"
    if stale := summary.get("staleness"):
        stalest = sorted(stale, key=lambda name: -(stale[name]["mean"] or 0))[:4]
        rows["rounds stale"] = ", ".join(f"{name} {stale[name]['mean'] or 0:.1f}" for name in stalest) + ", on average"
    if "targets_per_frame" in summary:
        rows["targets"] = f"{summary['targets_per_frame']:.3g} a frame"
    if "motion_share" in summary:
        share = summary["motion_share"]
        rows["motion"] = "not measured" if share is None else f"{share:.0%} of the time"
    if "tracks" in summary:
        rows["tracks"] = f"{summary['tracks']:,} in all, and {summary['tracks_per_frame']:.2g} at a time"
    for label, key in (("track errors", "track_errors"), ("when smoothed", "smoothed_track_errors")):
        if key in summary:
            rows[label] = _track_errors(summary[key])
    size = summary["backhaul_bytes"] + summary.get("stream", {}).get("matching_bytes", 0)
    rows["backhaul"] = f"{size:,} bytes, {size / max(summary['raw_bytes'], 1):.3g} times the raw samples"
    return rows


def _track_errors(errors: Mapping[str, Any]) -> str:
    count, within, median = errors["false_track_frames"], errors["within_half_metre"], errors["median_m"]
    false = f"{count:,} false track-frame{'s' * (count != 1)}"
    if within is None:
        return f"nobody was there for a second, {false}"
    return f"{within:.0%} within 0.5 m, median {f'over {GATE_M:g}' if median is None else f'{median:.2f}'} m, {false}"


def _stream_headlines(summary: Mapping[str, Any]) -> dict[str, str]:
    stream = summary["stream"]
    seconds = max(station["seconds"] for station in stream["stations"].values())
    unit = "bursts" if "bursts" in stream else "slots"
    rows = {
        unit.replace(
            "slots", "granted slots"
        ): f"{stream[unit]:,} in {seconds:,.3g} s of samples, solved in {summary['seconds']:.3g} s"
    }
    if "packets" in stream:
        rows["packets"] = f"{stream['packets']:,}"
    if others := sorted(stream.get("other_bursts", {}).items(), key=lambda pair: -pair[1]):
        rows["other bursts"] = ", ".join(f"{count:,} {kind}" for kind, count in others)
    for name, station in list(stream["stations"].items())[: SHOWN_STATIONS * (unit == "slots")]:
        snr = summary["station_snr_db"].get(name)
        rows[f"station {name}"] = f"locked, CFO {station['cfo_hz']:,.0f} Hz" if station.get("locked") else "no lock"
        rows[f"station {name}"] += "" if snr is None else f", SNR {snr:.1f} dB"
    return rows | ({"frames": f"{summary['frames']:,}"} if summary["frames"] else {})


def coded_warnings(summary: Mapping[str, Any]) -> list[str]:
    """The warnings, each with its code in brackets. A summary of release 0.1 has no codes, and no verdict either."""
    if "warning_codes" not in summary:
        return [*summary.get("warnings", []), coded(NO_VERDICT.format("these frames"), "no_verdict")]
    return list(map(coded, summary["warnings"], summary["warning_codes"]))


def _run_settings(job: Job, tally: Tally) -> dict[str, Any]:
    return {
        "modulation": job.model.modulation,
        "topology": job.topology,
        "links": sorted(map(sorted, job.graph.edges)),
        "batch": tally.batch_size,
        "skip_bad_frames": job.skip_bad_frames,
        "min_stations": job.min_stations,
    }
