"""The baseline, the arboricity scheme, and the orientations under both."""

import itertools
import math

import networkx as nx
import pytest

from sumlabel import schemes
from sumlabel.schemes._graph import NONE, Graph
from sumlabel.schemes._orient import degeneracy_orientation, least_orientation
from sumlabel.schemes._trees.arboricity import split
from support.schemes.checks import (
    airfoil,
    atlas,
    brock400,
    california_roads,
    check_every_pair,
    check_pairs,
    check_sampled_pairs,
    longest,
    small_trees,
)


@pytest.fixture(params=["orientation", "arboricity"])
def scheme(request):
    return schemes.get(request.param)


def neighbours(graph):
    return Graph.from_networkx(graph).neighbours


def edges_of(heads):
    return sorted(sorted((tail, head)) for tail, out in enumerate(heads) for head in out)


def densest(graph, spare):
    """The largest ⌈edges / (vertices - spare)⌉ of any subgraph, by brute force."""
    subsets = (s for size in range(2, len(graph) + 1) for s in itertools.combinations(graph, size))
    return max(
        (
            math.ceil(sum(graph.has_edge(*pair) for pair in itertools.combinations(s, 2)) / (len(s) - spare))
            for s in subsets
        ),
        default=0,
    )


def test_every_pair_of_the_atlas_and_the_small_trees(scheme):
    for graph in [*atlas(), *small_trees()]:
        check_every_pair(scheme, graph)


def test_a_random_graph(scheme):
    graph = nx.gnm_random_graph(200, 900, seed=1)
    check_pairs(scheme, graph, scheme.encode(graph), itertools.combinations(graph, 2))


def test_the_airfoil(scheme, test_data):
    check_sampled_pairs(scheme, airfoil(test_data))


@pytest.mark.long
@pytest.mark.parametrize("read", [california_roads, brock400])
def test_the_other_real_graphs(scheme, read, test_data):
    check_sampled_pairs(scheme, read(test_data))


def test_the_degeneracy_orientation_has_the_out_degree_of_the_largest_core():
    for graph in [*atlas()[::5], nx.gnm_random_graph(200, 900, seed=1)]:
        heads = degeneracy_orientation(neighbours(graph))
        assert edges_of(heads) == sorted(map(sorted, graph.edges))
        assert max(map(len, heads)) == max(nx.core_number(graph).values())


def test_the_least_orientation_meets_hakimis_bound():
    for graph in atlas()[::3]:
        heads = least_orientation(neighbours(graph))
        assert edges_of(heads) == sorted(map(sorted, graph.edges))
        assert max(map(len, heads)) == densest(graph, spare=0)


@pytest.mark.parametrize(
    ("graph", "out_degree"),
    [
        (nx.random_regular_graph(6, 1024, seed=1), 3),
        (nx.cycle_graph(1024), 1),
        (nx.lollipop_graph(21, 1003), 10),
    ],
)
def test_baseline_labels_have_the_least_out_degree(graph, out_degree):
    assert longest(schemes.get("orientation").encode(graph)) == 5 + (out_degree + 1) * 10


def test_beside_the_forest_a_vertex_lists_fewer_ids_than_the_arboricity():
    for graph in atlas(lambda graph: graph.edges)[::3]:
        forest, heads = split(neighbours(graph))
        position = {vertex: place for place, vertex in enumerate(forest.order)}
        assert sorted(forest.order) == list(graph)
        assert all(above == NONE or position[above] < position[v] for v, above in enumerate(forest.parent))
        # The arboricity, by the theorem of Nash-Williams.
        assert max(map(len, heads)) < densest(graph, spare=1)
