"""Keeps a run's live page up to date."""

from collections import Counter
from typing import Literal

from dsisd.address import Address
from dsisd.errors import coded
from dsisd.model import FUSION
from dsisd.waveforms.report import report_for
from orchestrator.job.batching import ActiveNodes
from orchestrator.job.job import Job
from orchestrator.page import LinkView, LivePage, NodeView
from orchestrator.results.chunk import Chunk
from orchestrator.results.tally import Tally
from orchestrator.results.warnings import LIVE_LOSSES, warnings_for


class Dashboard:
    def __init__(self, address: Address, job: Job) -> None:
        self._job, self._page = job, LivePage(address, job.model)
        self.url = f"http://{Address(address.host, self._page.port)}/"

    def close(self) -> None:
        self._page.close()

    def show_batch(self, chunk: Chunk) -> None:
        self._page.show_frames(chunk.arrays, self._job.method.residuals)

    def show_state(self, active: ActiveNodes, absent: dict[str, str | None], tally: Tally) -> None:
        job = self._job
        sent = Counter({(name, peer): size for name, peers in tally.traffic.items() for peer, size in peers.items()})

        def view(name: str) -> NodeView:
            health: Literal["up", "lost", "idle"] = "up" if name not in absent else "lost" if absent[name] else "idle"
            role = FUSION if name == FUSION else "station"
            return NodeView(name, role, health, sum(tally.traffic.get(name, {}).values()))

        links = [LinkView(a, b, sent[a, b] + sent[b, a], active.graph.has_edge(a, b)) for a, b in job.graph.edges]
        totals: dict[str, float | int | str] = {"method": job.method.name, "frames": tally.frames}
        totals |= {key: tally.stream[key] for key in ("bursts", "slots", "packets") if key in tally.stream}
        report = report_for(job.model)
        totals |= report.headlines(report.summary(tally) | {"frames": tally.frames})
        if (snr := tally.scalar_mean("snr_db")) is not None:
            totals["SNR"] = f"{snr:.1f} dB"
        if (delay := tally.live.get("delay_median_s")) is not None:
            totals["median delay"] = f"{1e3 * delay:.0f} ms"
        totals |= {"backhaul bytes": sent.total(), "raw bytes": tally.raw_bytes}
        totals |= {kind: tally.live[kind] for kind in LIVE_LOSSES if kind in tally.live}
        self._page.show_network(list(map(view, job.graph)), links)
        self._page.show_totals(totals, [coded(sentence, code) for code, sentence in warnings_for(job, tally)])
