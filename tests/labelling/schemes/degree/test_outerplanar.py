import networkx as nx
import pytest

from sumlabel import schemes
from sumlabel.schemes._addresses import read_addresses
from sumlabel.schemes._bits import Reader
from support.schemes.checks import (
    check_every_pair,
    check_sampled_pairs,
    longest,
    shuffled,
    small_trees,
    tree_of_life,
)
from support.schemes.planar_graphs import (
    bounded_outerplanar,
    bounded_tree,
    check_damaged_labels,
    is_outerplanar,
    planar_atlas,
    thinned,
)

outerplanar = schemes.get("outerplanar")


def members(seed):
    yield bounded_tree(300, 3, seed)
    yield bounded_outerplanar(300, 4, seed)
    yield thinned(bounded_outerplanar(300, 12, seed), 0.7, seed)
    yield nx.star_graph(300)


def test_every_pair_of_the_atlas():
    for graph in filter(is_outerplanar, planar_atlas()):
        check_every_pair(outerplanar, graph)


def test_every_pair_of_small_trees():
    for tree in small_trees():
        check_every_pair(outerplanar, tree)


def test_sampled_pairs_of_random_graphs():
    for graph in members(0):
        check_sampled_pairs(outerplanar, shuffled(graph, 0))


@pytest.mark.long
@pytest.mark.parametrize("seed", [1, 2])
def test_every_pair_of_random_graphs(seed):
    for graph in members(seed):
        check_every_pair(outerplanar, shuffled(graph, seed))


@pytest.mark.long
def test_the_tree_of_life(test_data):
    check_sampled_pairs(outerplanar, tree_of_life(test_data))


@pytest.mark.long
@pytest.mark.parametrize(
    ("build", "degree", "constant"), [(bounded_tree, 3, 23), (bounded_outerplanar, 4, 38)]
)
def test_labels_stay_within_a_constant_of_log_n(build, degree, constant):
    for log_n in (8, 12, 16):
        assert longest(outerplanar.encode(build(2**log_n, degree, 0))) <= log_n + constant


@pytest.mark.parametrize(
    "graph", [nx.complete_graph(4), nx.complete_bipartite_graph(2, 3)], ids=["K4", "K2,3"]
)
def test_the_two_obstructions_are_refused(graph):
    with pytest.raises(schemes.OutsideClass, match="not outerplanar") as refusal:
        outerplanar.encode(graph)
    assert nx.utils.edges_equal(refusal.value.witness, graph.edges)


def test_a_hub_of_the_chordal_supergraph_does_not_stretch_the_edges():
    """Eliminating a cycle in order joins its last vertex to every other."""
    for label in outerplanar.encode(nx.cycle_graph(2048)).values():
        own, *heads = read_addresses(Reader(label))
        assert all(abs(len(own.path) - len(head.path)) <= 4 for head in heads)


def test_damaged_labels():
    check_damaged_labels(outerplanar, bounded_outerplanar(60, 4, 0))
