"""The warnings of a run on streams, from its report."""

from collections.abc import Iterator, Mapping
from typing import Any

from dsisd.model import Model
from dsisd.waveforms.wifi.packets import NO_HEADER, OTHER_SENDER
from orchestrator.results.tally import Tally

_CAUSES = "Check the sample rate, the samples' type, the channel, and whether I and Q are swapped (conjugate = true)."


def stream_warnings(model: Model, tally: Tally) -> Iterator[tuple[str, str]]:
    if not (stream := tally.stream):
        return
    if not stream["bursts"]:
        yield "no_bursts", f"No burst was found at any station. {_CAUSES}"
    elif model.wifi is not None:
        yield from _of_packets(model, tally)
    if any(station["guessed"] for station in stream["stations"].values()):
        sentence = (
            "The bursts are alike and evenly spaced, so the stations' may have been matched a whole number of periods"
            " apart. Put a counter in each burst's first data, or vary the gaps."
        )
        yield "ambiguous_match", sentence
    hearing = [name for name, station in stream["stations"].items() if station["bursts"]]
    for name, station in stream["stations"].items():
        if name not in tally.lost and not station["samples"]:
            yield "silent_station", f"No samples came to station {name}. Check that its radio is sending them."
        elif hearing and name not in (*hearing, *tally.lost):
            yield "silent_station", f"No burst was found at station {name}, so it added nothing. {_CAUSES}"
        if name in hearing and len(hearing) > 1 and station["clock_ppm"] is None:
            yield (
                "unmatched_station",
                (
                    f"The bursts at station {name} could not be matched with the others', so they were solved apart,"
                    " their times are on its own clock, and packets may be given twice. Check that the recordings"
                    " overlap, and that they start within a minute of each other, or of where core:datetime puts them."
                ),
            )
        yield from _of_samples(name, station)


def _of_packets(model: Model, tally: Tally) -> Iterator[tuple[str, str]]:
    assert model.wifi is not None
    stream, user = tally.stream, model.wifi.user_address
    others = stream["other_bursts"]
    if not stream["packets"] and others.get(OTHER_SENDER):
        senders = ", ".join(model.wifi.kept_senders)
        sentence = f"All {others[OTHER_SENDER]:,} packets were from others than {senders}."
        advice = " Check wifi.user_address. A run with --sender all names the busiest senders."
        yield ("no_user_packets", sentence + advice) if user else ("no_packets", sentence)
    elif not stream["packets"]:
        advice = _CAUSES if 2 * others.get(NO_HEADER, 0) > stream["bursts"] else "The summary counts them by kind."
        yield "no_packets", f"None of the {stream['bursts']:,} bursts gave a packet. {advice}"
    elif user and not tally.frames:
        busiest = sorted(stream["senders"], key=lambda sender: -stream["senders"][sender])[:3]
        yield (
            "no_user_packets",
            (
                f"No packet came from wifi.user_address, {user}, so no channel was estimated."
                f" The busiest senders were: {', '.join(busiest) or 'none'}."
            ),
        )


def _of_samples(name: str, station: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    if gaps := station["gaps"]:
        yield (
            "dropped_samples",
            (
                f"Station {name} lacks about {station['gap_samples']:,} samples, in {gaps:,} gap{'s' * (gaps > 1)}."
                " Its bursts were matched again after each."
                + " If its captures have only a core:datetime, give each a core:global_index."
                * (gaps > 2)
            ),
        )
    if shed := station["shed_samples"]:
        share = shed / (shed + station["samples"])
        yield "samples_shed", f"The run fell behind the air: station {name} had no room for {share:.1%} of its samples."
    if station["late"]:
        yield (
            "late_bursts",
            (
                f"{station['late']:,} bursts came from station {name} after the others had gone on without it, and were"
                " not used. A longer --max-wait gives it more time."
            ),
        )
    if station["bad_samples"]:
        yield "bad_samples", f"Station {name} has {station['bad_samples']:,} samples of NaN or infinity, taken as zero."
