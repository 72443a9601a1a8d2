"""The warnings of a run on streams, from its report."""

from collections.abc import Iterator, Mapping
from typing import Any

from dsisd.streams.search import NO_BURSTS_ADVICE
from orchestrator.results.tally import Tally

CLIPPED_BURSTS = 0.05  # Fewer may be those of one sender who stands too close.
NO_SAMPLES = "No samples came to station {}. Check that its radio is sending them."


def stream_warnings(tally: Tally) -> Iterator[tuple[str, str]]:
    if tally.stream:
        yield from _of_bursts(tally) if "bursts" in tally.stream else _of_slots(tally)


def _of_slots(tally: Tally) -> Iterator[tuple[str, str]]:
    stream = tally.stream
    if refused := stream["refused_grants"]:
        said = f"{refused:,} live grant{'s were' if refused > 1 else ' was'} impossible, and left out."
        yield "refused_grants", f"{said} The first was {stream['first_refusal']}."
    has_lock = any(station.get("locked") for station in stream["stations"].values())
    if tally.batches and not has_lock:
        advice = (
            "Check the cell's identity, carrier and reference signal keys, and that the grants are this recording's."
        )
        yield "no_lock", f"No station found the granted slots. {advice} {NO_BURSTS_ADVICE}"
    for name, station in stream["stations"].items():
        if name not in tally.lost and not station["samples"]:
            yield "silent_station", NO_SAMPLES.format(name)
        elif has_lock and name not in tally.lost and not station.get("locked"):
            yield "silent_station", f"Station {name} found none of the slots, so it added nothing. {NO_BURSTS_ADVICE}"
        yield from _of_samples(name, station, "It found the slots again after each.")
        if station["samples"] and (late := station["late_slots"]):
            said = f"{late:,} slots were decoded without waiting any longer for the samples of station {name}."
            yield "late_slots", f"{said} A longer --max-wait gives it more time."
        yield from _of_clipping(name, station.get("clipped_slots", 0), station.get("slots", 0), "slots")


def _of_bursts(tally: Tally) -> Iterator[tuple[str, str]]:
    if not (stream := tally.stream)["bursts"]:
        yield "no_bursts", f"No burst was found at any station. {NO_BURSTS_ADVICE}"
    if any(station["guessed"] for station in stream["stations"].values()):
        sentence = (
            "The bursts are alike and evenly spaced, so the stations' may have been matched a whole number of periods"
            " apart. Put a counter in each burst's first data, or vary the gaps."
        )
        yield "ambiguous_match", sentence
    with_bursts = [name for name, station in stream["stations"].items() if station["bursts"]]
    for name, station in stream["stations"].items():
        if name not in tally.lost and not station["samples"]:
            yield "silent_station", NO_SAMPLES.format(name)
        elif with_bursts and name not in (*with_bursts, *tally.lost):
            yield "silent_station", f"No burst was found at station {name}, so it added nothing. {NO_BURSTS_ADVICE}"
        if name in with_bursts and len(with_bursts) > 1 and station["clock_ppm"] is None:
            sentence = (
                f"The bursts at station {name} could not be matched with the others', so they were solved apart,"
                " their times are on its own clock, and packets may be given twice. Check that the recordings"
                " overlap, and that they start within a minute of each other, or of where core:datetime puts them."
            )
            yield "unmatched_station", sentence
        yield from _of_samples(name, station, "Its bursts were matched again after each.")
        if not any((cause["code"], cause["station"]) == ("clipped", name) for cause in tally.causes):
            yield from _of_clipping(name, station.get("clipped_bursts", 0), station["bursts"], "bursts")


def _of_clipping(name: str, clipped: int, count: int, unit: str) -> Iterator[tuple[str, str]]:
    if clipped > CLIPPED_BURSTS * count:
        said = f"Station {name} clips in {clipped:,} of its {count:,} {unit}"
        yield "clipped", f"{said}: their I and Q lie at the converter's limit. Lower its receive gain."


def _of_samples(name: str, station: Mapping[str, Any], after_gaps: str) -> Iterator[tuple[str, str]]:
    if gaps := station.get("gaps"):
        said = f"Station {name} lacks about {station['gap_samples']:,} samples, in {gaps:,} gap{'s' * (gaps > 1)}."
        advice = " If its captures have only a core:datetime, give each a core:global_index." if gaps > 2 else ""
        yield "dropped_samples", f"{said} {after_gaps}{advice}"
    if shed := station["shed_samples"]:
        share = shed / (shed + station["samples"])
        yield "samples_shed", f"The run fell behind the air: station {name} had no room for {share:.1%} of its samples."
    if late := station.get("late"):
        said = f"{late:,} bursts came from station {name} after the others had gone on without it, and were not used."
        yield "late_bursts", f"{said} A longer --max-wait gives it more time."
    if station.get("bad_samples"):
        yield "bad_samples", f"Station {name} has {station['bad_samples']:,} samples of NaN or infinity, taken as zero."
