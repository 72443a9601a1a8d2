import networkx as nx
import pytest

from dsisd.errors import InputError
from dsisd.methods.table import DSISD
from orchestrator.job.topology import make_graph

NAMES = ["bs1", "bs2", "bs3"]


def links(tmp_path, content, names=NAMES):
    (tmp_path / "links").write_bytes(content)
    return sorted(map(sorted, make_graph(tmp_path / "links", names, DSISD).edges))


@pytest.mark.parametrize(
    "content",
    [
        "\n".join(nx.generate_edgelist(nx.path_graph(NAMES))).encode(),
        b"bs1 bs2 {'weight': 2, 'kind': 'fibre'}\nbs3 bs2 0.5\nbs2 bs1",
        b"# the line\n\n bs1\tbs2  # near\nbs2   bs3\n",
        '\ufeff"bs1","bs2"\r\nbs2;bs3\r\n,\r\n'.encode(),
        "bs1 bs2\r\nbs2 bs3\r\n".encode("utf-16"),
    ],
    ids=["networkx", "edge data", "comments", "spreadsheet", "utf-16"],
)
def test_an_edge_list_is_read_however_it_was_saved(tmp_path, content):
    assert links(tmp_path, content) == [["bs1", "bs2"], ["bs2", "bs3"]]


def test_a_comma_sets_apart_names_with_spaces(tmp_path):
    assert links(tmp_path, b"North Mast, Roof 2", ["North Mast", "Roof 2"]) == [["North Mast", "Roof 2"]]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"bs1 bs2\nbs3", "line 2: expected two station names, found 'bs3'"),
        (b"bs1 bs2 bs3", "line 1: expected two station names"),
        (b"bs1 bs2\nbs2 fusion", "expected one of the stations bs1, bs2, bs3, found 'fusion'"),
        (b"bs1 bs1", "from bs1 to itself"),
        (b"", "disconnected"),
        (b"\x80", "not UTF-8"),
    ],
)
def test_a_doubtful_edge_list_is_refused(tmp_path, content, expected):
    with pytest.raises(InputError, match=expected):
        links(tmp_path, content)


def test_a_misspelt_name_lists_the_choices():
    with pytest.raises(InputError, match="expected star, ring, line, complete or an edge-list file, found rnig"):
        make_graph("rnig", NAMES, DSISD)
