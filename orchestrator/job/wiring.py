"""A graph made ready to solve on: each node's plan, and the means to draw what its roots return."""

from dataclasses import replace

import networkx as nx

from dsisd.imaging.basis import Basis, Watcher, antenna_counts, antenna_slices, make_basis
from dsisd.imaging.render import CACHE_BYTES, Renderer
from dsisd.model import FUSION, Model
from dsisd.protocol.program import Neighbour, Plan
from orchestrator.job.job import Job
from orchestrator.job.topology import make_places


class Wiring:
    """The plans depend only on the stations in the graph, so losing a station equals never having had it."""

    def __init__(self, job: Job, graph: nx.Graph, watcher: Watcher | None = None) -> None:
        model = replace(job.model, frame_times=None)
        settings = replace(job.settings, keep_channels=True) if model.user_moves else job.settings
        places = make_places(graph, model.names)
        self.plans: dict[str, Plan] = {}
        self.renderers: dict[str, Renderer] = {}
        roots = [name for name, place in places.items() if place.parent is None]
        mean_degree = max(2 * graph.number_of_edges() / len(graph), 1)
        for root in roots:
            part = model.only(nx.node_connected_component(graph, root))
            basis = None if part.grid is None or part.tracking_key else make_basis(part, watcher)
            self.plans[root] = Plan(places[root], part, settings, len(part.stations), basis, mean_degree)
            for name in part.names:
                if name != root:
                    own = _own_rows(part, basis, name) if job.method.images_at_stations else None
                    self.plans[name] = Plan(places[name], part.only([name]), settings, len(part.stations), own)
            for name in part.names:
                self.plans[name] = replace(self.plans[name], reachable=_reachable(graph, part, name))

    def prepare_renderers(self) -> None:
        """Make the renderers. This is a separate step, so that the plans can be checked against memory first."""
        roots = {name: plan for name, plan in self.plans.items() if plan.place.parent is None}
        for name, plan in roots.items():
            if plan.basis is not None:
                self.renderers[name] = Renderer(plan.model, plan.basis, CACHE_BYTES // len(roots))


def _reachable(graph: nx.Graph, model: Model, name: str) -> tuple[Neighbour, ...]:
    if FUSION in graph[name]:
        return tuple(Neighbour(other, len(model.names) - 1) for other in model.names if other != name)
    return tuple(Neighbour(other, graph.degree[other]) for other in model.names if other in graph[name])


def _own_rows(model: Model, basis: Basis | None, name: str) -> Basis | None:
    return None if basis is None else basis.for_antennas(antenna_slices(antenna_counts(model))[model.names.index(name)])
