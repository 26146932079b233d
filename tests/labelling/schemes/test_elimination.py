import itertools
import random

import networkx as nx
import pytest

from sumlabel.schemes._elimination import eliminate
from sumlabel.schemes._graph import Graph
from support.schemes.planar_graphs import bounded_outerplanar, heaviest_component, k_tree, mesh


def eliminated(graph, max_width=50):
    return eliminate(Graph.from_networkx(graph).neighbours, max_width)


@pytest.mark.parametrize(
    ("graph", "width"),
    [
        (nx.empty_graph(3), 0),
        (k_tree(99, 1, 0), 1),
        (bounded_outerplanar(99, 5, 0), 2),
        (k_tree(99, 4, 0), 4),
    ],
)
def test_the_width_is_exact_where_it_should_be(graph, width):
    assert eliminated(graph, width).width == width
    assert eliminated(graph, width - 1) is None


def test_bags_are_cliques_of_a_chordal_supergraph():
    graph = mesh(100, seed=0)
    elimination = eliminated(graph)
    chordal = nx.Graph(dict(enumerate(elimination.neighbours)))
    assert nx.is_chordal(chordal)
    assert all(chordal.has_edge(*edge) for edge in graph.edges)
    assert all(
        chordal.has_edge(*pair) for bag in elimination.later for pair in itertools.combinations(bag, 2)
    )


@pytest.mark.parametrize("k", [1, 3])
def test_part_of_one_bag_halves_any_piece(k):
    rng = random.Random(k)
    graph = k_tree(120, k, seed=k)
    elimination = eliminated(graph)
    for _ in range(30):
        piece = max(nx.connected_components(graph.subgraph(rng.sample(range(120), 100))), key=len)
        counted = set(rng.sample(sorted(piece), rng.randint(1, len(piece))))
        cut = elimination.separator(piece, counted)
        assert cut <= piece
        assert len(cut) <= (1 if k == 1 else k + 1)
        assert heaviest_component(graph, piece - cut, counted) <= len(counted) / 2
