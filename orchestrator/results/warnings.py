"""The sentences that say when a result cannot be taken at face value."""

from orchestrator.job.admission import listed
from orchestrator.job.job import Job
from orchestrator.results.tally import Tally

LIVE_LOSSES = ("late", "repeated", "dropped", "incomplete")
POOR_FRAMES = 0.25  # the share of poorly fitted frames from which the image is called into doubt


def warnings_for(job: Job, tally: Tally) -> list[str]:
    def frames(kind: str) -> str:
        return listed(tally.listed[kind], tally.counts[kind])

    nothing = "No burst was found" if job.model.ofdm else "All samples are zero"
    sentences = []
    served = dict(zip(job.model.names, tally.sums.get("served", []), strict=False))
    for name in tally.lost:
        sentences.append(f"Station {name} was lost, and served {served[name]:,.0f} of {tally.frames:,} frames.")
    if unused := [f"{tally.live[kind]:,} {kind}" for kind in LIVE_LOSSES if tally.live.get(kind)]:
        sentences.append(f"Some live frames were not used: {', '.join(unused)}.")
    if tally.skipped:
        sentences.append(f"Left out for holding NaN or infinity: {listed(tally.skipped)}.")
    if "silent" in tally.counts:
        sentences.append(f"{nothing} in {frames('silent')}: nothing was decoded or imaged there.")
    for name in job.model.names:
        if f"silent at {name}" in tally.counts:
            sentences.append(
                f"{nothing} at station {name} in {frames(f'silent at {name}')}, so it added nothing there."
            )
    if "unconverged" in tally.counts:
        sentences.append(f"After {job.settings.rounds} rounds, the tolerance was not met in {frames('unconverged')}.")
    sentences += tally.findings
    if "empty" in tally.counts:
        sentences.append(
            f"The scene looks empty in {frames('empty')}: no echo stands out from the noise, so the image's peaks"
            " may be noise too. --average N can bring out a weaker echo."
        )
    if tally.counts.get("poor", 0) > POOR_FRAMES * (tally.frames - tally.counts.get("empty", 0)):
        sentences.append(_poor_fit(job, tally, frames("poor")))
    return sentences


def _poor_fit(job: Job, tally: Tally, frames: str) -> str:
    def at(names: list[str]) -> str:
        return "" if len(names) == len(job.model.names) else f" at {', '.join(names)}"

    causes = []
    if tally.without_background:
        causes.append(f"no background{at(tally.without_background)}, so the direct path and clutter are taken for echo")
    if tally.without_calibration:
        causes.append(f"no calibration of the receive chains{at(tally.without_calibration)}")
    causes += ["wrong antenna positions", "a scene outside the grid"]
    explained = (tally.mean("explained") or [0])[0] or 0
    return (
        f"The image cannot be trusted in {frames}: on average it explains {explained:.0%} of the echo."
        f" Likely causes: {'; '.join(causes)}."
    )
