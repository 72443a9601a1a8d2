"""A run's warnings, each with its code. docs/warnings.md explains them."""

from collections.abc import Iterator, Mapping

from dsisd.diagnostics.finding import FRAMES, listed
from dsisd.diagnostics.table import rank
from dsisd.methods.table import PRIORS
from dsisd.registry import name_of
from dsisd.waveforms.report import report_for
from orchestrator.job.job import Job
from orchestrator.results.stream_warnings import stream_warnings
from orchestrator.results.tally import Tally

LIVE_LOSSES = ("late", "repeated", "dropped", "incomplete", "unsolved")
_WHERE = "\0"
NO_VERDICT = (
    "There is no verdict on {}: release 0.1 solved them. They are not marked reliable, and they lack"
    " the corrections made since. Solve them again to have both."
)


def warnings_for(job: Job, tally: Tally) -> list[tuple[str, str]]:
    """Pairs of a code and a sentence: first those about the run, and then those about the signal."""
    waveforms = [*report_for(job.model).warnings(tally, job.settings), *stream_warnings(tally)]
    return [*_of_the_run(job, tally), *waveforms, *_of_the_signal(job, tally)]


def stopped_early(left: Mapping[str, float]) -> str:
    amount = f"{left['frames']:,} frames" if "frames" in left else f"about {left['seconds']:.3g} s of samples"
    return f"The run stopped early, and left {amount} unsolved at the stations."


def _of_the_run(job: Job, tally: Tally) -> Iterator[tuple[str, str]]:
    served = dict(zip(job.model.names, tally.sums.get("served", []), strict=False))
    for name in tally.lost:
        if "slots" in tally.stream:
            share = f"received {tally.stream['stations'][name].get('slots', 0):,} of {tally.stream['slots']:,} slots"
        elif tally.stream:
            share = f"found {tally.stream['stations'][name]['bursts']:,} of {tally.stream['bursts']:,} bursts"
        else:
            share = f"served {served[name]:,.0f} of {tally.frames:,} frames"
        yield "station_lost", f"Station {name} was lost, and {share}."
    for name, lead in tally.live.get("ahead", {}).items():
        advice = "so they were held back. Give each transmission the same number at every station."
        yield "frame_numbers", f"Station {name} numbers its frames about {lead:,} ahead of the others, {advice}"
    if tally.left:
        yield "stopped_early", stopped_early(tally.left)
    unused = [kind for kind in LIVE_LOSSES if tally.live.get(kind)]
    # A stop in mid-stream always leaves the newest frames, and that is no fault.
    if unused not in ([], ["unsolved"]) or tally.live.get("overdue"):
        counts = ", ".join(f"{tally.live[kind]:,} {kind}" for kind in unused)
        yield "live_frames_unused", f"Some live frames were not used: {counts}."
    if shed := tally.live.get("shed"):
        said = f"The run fell behind: it solved {tally.frames / (tally.frames + shed):.0%} of the frames that came"
        advice = "Send fewer a second" + ", or use --method weighted" * job.method.images_at_stations
        yield "frames_shed", f"{said}, and shed {shed:,}. {advice}."
    if tally.skipped:
        where = f" The bad values were at {', '.join(tally.skipped_at)}." * bool(tally.skipped_at)
        yield "bad_frames", f"Left out for holding NaN or infinity: {listed(tally.skipped)}.{where}"
    if "unconverged" in tally.counts:
        frames = listed(tally.listed["unconverged"], tally.counts["unconverged"])
        yield "unconverged", f"After {job.settings.rounds} rounds, the tolerance was not met in {frames}."
    if tally.judged < tally.frames:
        yield "no_verdict", NO_VERDICT.format(f"{tally.frames - tally.judged:,} of the {tally.frames:,} frames")
    yield from (("fault", sentence) for sentence in tally.findings)
    for kind in sorted(tally.counts):  # release 0.1 kept some findings only as counts
        if kind in ("empty", "poor") or kind.startswith("silent at "):
            yield "fault", f"Release 0.1 marked {listed(tally.listed[kind], tally.counts[kind])} as {kind}."


def _of_the_signal(job: Job, tally: Tally) -> Iterator[tuple[str, str]]:
    alike: dict[tuple[str, str], list[str]] = {}  # stations with the same fault share a sentence
    for cause in sorted(tally.causes, key=lambda cause: rank(cause["code"])):
        sentence = cause["sentence"].replace(FRAMES, listed(cause["frames"], cause["count"]))
        sentence = sentence.replace(f"at station {cause['station']}", _WHERE) if cause["station"] else sentence
        alike.setdefault((cause["code"], sentence), []).append(cause["station"])
    for (code, sentence), names in alike.items():
        sentence = sentence.replace(_WHERE, f"at station{'s' * (len(names) > 1)} {', '.join(names)}")
        yield code, sentence + (_likely_causes(job, tally) if code == "poor_fit" else "")


def _likely_causes(job: Job, tally: Tally) -> str:
    def at(names: list[str]) -> str:
        return "" if len(names) == len(job.model.names) else f" at {', '.join(names)}"

    prior = name_of(job.settings.prior)
    causes = [] if prior in PRIORS.built_in else [f"--prior {prior} returns no reflectivity that fits the echo"]
    if tally.without_background:
        causes.append(f"no background{at(tally.without_background)}, so the direct path and clutter are taken for echo")
    if tally.without_calibration:
        causes.append(f"no calibration of the receive chains{at(tally.without_calibration)}")
    causes += ["wrong antenna positions", "a scene outside the grid"]
    explained = tally.scalar_mean("explained") or 0
    return f": over the run it explains {explained:.0%} of the echo. Likely causes: {'; '.join(causes)}."
