"""The values of `vary.topology`. A point holds only a graph's label, and the trial carries its edges to the workers."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import networkx as nx

from dsisd.errors import InputError, naming, require, require_distinct
from dsisd.methods.table import WEIGHTED
from dsisd.validation import plain, shown
from orchestrator.job.topology import NAMED, Topology, make_graph

Edges = tuple[tuple[str, str], ...]
KEY = "vary.topology"


def read_graphs(given: Any, folder: Path, networks: Sequence[Sequence[str]]) -> tuple[list[str], dict[str, Edges]]:
    """All the labels, and the edges of the user's graphs. Each must connect every set of stations in `networks`."""
    if isinstance(given, dict) and not _are_pairs(given):
        labelled = list(given.items())
    else:
        listed = given if isinstance(given, list) and not _are_pairs(given) else [given]
        labelled = [(_label(graph, number), graph) for number, graph in enumerate(listed, start=1)]
    require(labelled, KEY, "a value or a list of them", "an empty list")
    graphs = {}
    for label, graph in labelled:
        require(isinstance(label, str) and label and label.isprintable(), KEY, "text for a graph's label", shown(label))
        if isinstance(graph, str) and graph in NAMED:
            require(label == graph, KEY, f"the label {graph} for that graph", repr(label))
            continue
        require(label not in NAMED, KEY, "a label of its own for your graph", f"the built-in {label!r}")
        with naming(f"{KEY}: {label}"):
            for stations in networks:
                graphs[label] = _edges(graph, folder, stations)
    require_distinct(labels := [label for label, _ in labelled], KEY, "labels")
    return labels, graphs


def topology_of(label: str | None, graphs: Mapping[str, Edges]) -> Topology:
    return "star" if label is None else graphs.get(label, label)


def _label(graph: object, number: int) -> str:
    if isinstance(graph, str | os.PathLike):
        return Path(graph).name
    return (str(graph.name) if isinstance(graph, nx.Graph) else "") or f"graph {number}"


def _are_pairs(given: object) -> bool:
    """A dictionary's keys count too, since that is what NetworkX's `edges` become."""
    if not isinstance(given, list | dict | set) or not given:
        return False
    pairs = all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in given)
    return pairs and all(isinstance(plain(end), str | int) for pair in given for end in pair)


def _edges(given: Any, folder: Path, stations: Sequence[str]) -> Edges:
    """They are sorted, so that only a change to the graph itself makes it another study."""
    topology = given
    if isinstance(given, str | os.PathLike):
        topology = (folder / given).absolute()
    elif not isinstance(given, nx.Graph):
        require(_are_pairs(given), "", f"{', '.join(NAMED)}, an edge-list file or pairs of stations", shown(given))
    try:
        graph = make_graph(topology, stations, WEIGHTED)
    except InputError as error:
        raise InputError(str(error).removeprefix("--").removeprefix("topology: ")) from None
    return tuple(sorted((min(pair), max(pair)) for pair in graph.edges))
