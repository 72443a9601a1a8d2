"""What a run is asked to do, checked before any node is told."""

from dataclasses import dataclass

import networkx as nx

from dsisd.checks import check_model
from dsisd.errors import require
from dsisd.methods.common.method import Method
from dsisd.methods.table import METHODS, resolve
from dsisd.model import FUSION, Model
from dsisd.settings import Settings
from orchestrator.job.timetable import Timetable
from orchestrator.job.topology import NAMED, Topology, make_graph


@dataclass(frozen=True, eq=False)
class Job:
    model: Model
    settings: Settings
    method: Method
    graph: nx.Graph
    topology: str  # a name, or "edges"
    batch: int | None
    skip_bad_frames: bool
    min_stations: int
    asked: Settings  # before the defaults were filled in
    fingerprint: str | None = None  # of the run that it continues, if an earlier release began that
    timetable: Timetable | None = None  # of a scheduled stream

    @classmethod
    def of(
        cls,
        model: Model,
        settings: Settings,
        topology: Topology = "star",
        batch: int | None = None,
        skip_bad_frames: bool = False,
        min_stations: int = 1,
        timetable: Timetable | None = None,
    ) -> "Job":
        check_model(model)
        asked, settings = settings, resolve(settings, model, on_star=topology == "star")
        method = METHODS.find(settings.method)
        stations = len(model.names)
        require(1 <= min_stations <= stations, "--min-stations", f"1 to the {stations} stations", min_stations)
        require(len(settings.slow) <= stations, "--slow", f"at most {stations} factors", len(settings.slow))
        require(batch is None or batch >= 1, "--batch", "at least 1 frame", batch)
        if not method.survives_loss:
            min_stations = stations
        graph = make_graph(topology, model.names, method)
        name = str(topology) if topology in NAMED else "edges"
        return cls(model, settings, method, graph, name, batch, skip_bad_frames, min_stations, asked, None, timetable)

    @property
    def on_star(self) -> bool:
        return FUSION in self.graph

    @property
    def gives_packets(self) -> bool:
        return self.model.waveform.report().link_type is not None
