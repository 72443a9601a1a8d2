"""The graph that iterates travel on, and each node's place in it."""

from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias, cast

import networkx as nx
import numpy as np

from dsisd.errors import InputError, require
from dsisd.methods.common.method import Method
from dsisd.model import FUSION
from dsisd.protocol.program import Place

NAMED = ("star", "ring", "line", "complete")

Topology: TypeAlias = str | Path | Sequence[tuple[str | int, str | int]] | nx.Graph


def make_graph(topology: Topology, stations: Sequence[str], method: Method) -> nx.Graph:
    """A connected graph, except for a method that uses no links. Only the star has fusion."""
    graph = nx.Graph()
    graph.add_nodes_from(stations)
    if topology == "star":
        graph.add_edges_from((FUSION, name) for name in stations)
    elif topology == "complete":
        graph = nx.complete_graph(stations)
    elif topology in ("ring", "line"):
        (nx.add_cycle if topology == "ring" and len(stations) > 2 else nx.add_path)(graph, stations)
    elif isinstance(topology, str | Path):
        _add_edges(graph, _read_edges(Path(topology)), str(topology))
    elif isinstance(topology, nx.Graph):
        _add_edges(graph, _named_edges(topology, stations), "topology")
    else:
        _add_edges(graph, [(_name(first, stations), _name(second, stations)) for first, second in topology], "topology")
    if method.graphs == "star":
        require(topology == "star", f"--method {method.name} gathers samples at fusion", "--topology star", topology)
    return nx.empty_graph(stations) if method.graphs == "none" else graph


def _name(end: str | int, stations: Sequence[str]) -> str:
    """A whole number stands for the station at that index."""
    return stations[end] if isinstance(end, int | np.integer) and 0 <= end < len(stations) else cast(str, end)


def _named_edges(graph: nx.Graph, stations: Sequence[str]) -> list[tuple[str, str]]:
    """The edges of a graph whose nodes are the stations' names, or their indices."""
    require(not graph.is_directed(), "topology", "an undirected graph", "a directed one; use its to_undirected()")
    count = len(stations)
    require(len(graph) == count, "topology", f"a node for each of the {count} stations", f"{len(graph)} nodes")
    by_name = any(isinstance(node, str) for node in graph)
    names: dict[object, str] = {name if by_name else index: name for index, name in enumerate(stations)}
    for node in graph:
        expected = f"the nodes {', '.join(stations)}, or else 0 to {count - 1}"
        require(node in names, "topology", expected, repr(node))
    isolated = ", ".join(map(repr, nx.isolates(graph)))
    require(count == 1 or not isolated, "topology", "a link at every node", f"none at {isolated}")
    return [(names[first], names[second]) for first, second in graph.edges()]


def _read_edges(path: Path) -> list[tuple[str, str]]:
    """NetworkX's edge-list format: two names a line, then any edge data, with # for comments."""
    try:
        raw = path.read_bytes()
        lines = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig").splitlines()
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or "it is not UTF-8 text"
        expected = f"{', '.join(NAMED)} or an edge-list file"
        raise InputError(f"--topology: expected {expected}, found {path}: {cause}") from None
    edges = []
    for number, line in enumerate(lines, start=1):
        text = line.partition("#")[0].partition("{")[0]
        separator = next((mark for mark in ",;\t" if mark in text), None)
        words = [word.strip().strip('"') for word in text.split(separator) if word.strip()]
        # NetworkX's own reader would skip a lone name, and take a third name for edge data.
        if len(words) == 1 or not all(word.replace(".", "").isdigit() for word in words[2:]):
            raise InputError(f"{path}, line {number}: expected two station names, found {line.strip()!r}")
        edges += [(words[0], words[1])] if words else []
    return edges


def _add_edges(graph: nx.Graph, edges: Sequence[tuple[str, str]], source: str) -> None:
    for first, second in edges:
        for name in (first, second):
            if name not in graph:
                raise InputError(f"{source}: expected one of the stations {', '.join(graph)}, found {name!r}")
        require(first != second, source, "links between two stations", f"one from {first} to itself")
        graph.add_edge(first, second)
    if not nx.is_connected(graph):
        parts = "; ".join(", ".join(sorted(part)) for part in nx.connected_components(graph))
        raise InputError(f"{source}: expected a connected graph, found it disconnected, in the parts {parts}")


def working_part(graph: nx.Graph, stations: Sequence[str], on_star: bool) -> nx.Graph:
    """The connected component that keeps working: fusion's, or else the largest. The earliest station breaks a tie."""
    if on_star:
        return graph.subgraph(nx.node_connected_component(graph, FUSION) if FUSION in graph else ())
    parts = nx.connected_components(graph)
    return graph.subgraph(max(parts, key=lambda part: (len(part), -min(map(stations.index, part))), default=()))


def make_places(graph: nx.Graph, stations: Sequence[str]) -> dict[str, Place]:
    """A breadth-first tree on each connected part, rooted at fusion or at the first central station."""
    rank = {name: number for number, name in enumerate([FUSION, *stations])}.__getitem__
    parents: dict[str, str] = {}
    for part in nx.connected_components(graph):
        root = FUSION if FUSION in part else min(nx.center(graph.subgraph(part)), key=rank)
        parents.update(nx.bfs_predecessors(graph, root, sort_neighbors=lambda names: sorted(names, key=rank)))
    places = {}
    for name in sorted(graph, key=rank):
        neighbours = tuple(sorted(graph[name], key=rank))
        children = tuple(other for other in neighbours if parents.get(other) == name)
        places[name] = Place(name, neighbours, parents.get(name), children)
    return places
