import networkx as nx
import pytest

from sumlabel.schemes import OutsideClass
from sumlabel.schemes._graph import Graph
from sumlabel.schemes._planarity import plane_rotation, require_outerplanar
from support.schemes.planar_graphs import grid, is_outerplanar


def refusal(check, graph):
    with pytest.raises(OutsideClass) as caught:
        check(Graph.from_networkx(graph))
    return caught.value


def branch_degrees(edges):
    return sorted(degree for _, degree in nx.Graph(edges).degree if degree != 2)


@pytest.mark.parametrize(
    "graph",
    [
        nx.complete_graph("abcde"),
        nx.complete_graph(200),
        nx.hypercube_graph(4),
        nx.disjoint_union(nx.path_graph(2000), nx.petersen_graph()),
    ],
)
def test_the_witness_is_a_kuratowski_subgraph(graph):
    witness = refusal(plane_rotation, graph).witness
    assert all(graph.has_edge(*edge) for edge in witness)
    assert not nx.is_planar(nx.Graph(witness))
    assert branch_degrees(witness) in ([4] * 5, [3] * 6)


def test_the_witness_against_outerplanarity_is_a_k4_or_k23():
    graph = grid(25)
    witness = refusal(require_outerplanar, graph).witness
    assert all(graph.has_edge(*edge) for edge in witness)
    assert not is_outerplanar(nx.Graph(witness))
    assert branch_degrees(witness) in ([3] * 4, [3] * 2)


def test_a_witness_that_would_be_costly_is_left_out():
    graph = nx.Graph()
    for u, v in nx.complete_graph(5).edges:
        nx.add_path(graph, [u, *((u, v, step) for step in range(50)), v])
    error = refusal(plane_rotation, graph)
    assert (str(error), error.witness) == ("the graph is not planar", None)
