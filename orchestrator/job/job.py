"""What a run is asked to do, checked before any node hears of it."""

from dataclasses import dataclass

import networkx as nx

from dsisd.checks import check_model
from dsisd.errors import InputError
from dsisd.methods.common.method import Method
from dsisd.methods.table import METHODS, resolve
from dsisd.model import FUSION, Model
from dsisd.settings import Settings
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

    @classmethod
    def of(
        cls,
        model: Model,
        settings: Settings,
        topology: Topology = "star",
        batch: int | None = None,
        skip_bad_frames: bool = False,
        min_stations: int = 1,
    ) -> "Job":
        check_model(model)
        settings = resolve(settings, model)
        method = METHODS.find(settings.method)
        if not 1 <= min_stations <= len(model.names):
            raise InputError(f"--min-stations: expected 1 to the {len(model.names)} stations, found {min_stations}")
        if batch is not None and batch < 1:
            raise InputError(f"--batch: expected at least 1 frame, found {batch}")
        if not method.survives_loss:
            min_stations = len(model.names)
        graph = make_graph(topology, model.names, method)
        name = str(topology) if topology in NAMED else "edges"
        return cls(model, settings, method, graph, name, batch, skip_bad_frames, min_stations)

    @property
    def on_star(self) -> bool:
        return FUSION in self.graph

    @property
    def gives_packets(self) -> bool:
        return self.model.waveform.report().link_type is not None
