"""What the three schemes for planar graphs have in common."""

import subprocess
import sys

import networkx as nx
import pytest

from sumlabel import schemes
from support.schemes.checks import (
    airfoil,
    california_roads,
    check_every_pair,
    check_sampled_pairs,
    shuffled,
    small_trees,
)
from support.schemes.planar_graphs import check_damaged_labels, planar_atlas, planar_shapes, thinned, tube


@pytest.fixture(params=["planar", "short-path", "planar-bounded-degree"])
def scheme(request):
    return schemes.get(request.param)


def test_every_pair_of_the_atlas(scheme):
    for graph in planar_atlas():
        check_every_pair(scheme, graph)


def test_every_pair_of_small_trees(scheme):
    for tree in small_trees():
        check_every_pair(scheme, tree)


def test_sampled_pairs_of_random_graphs(scheme):
    for graph in planar_shapes(200, seed=0).values():
        check_sampled_pairs(scheme, shuffled(graph, 0))


@pytest.mark.long
@pytest.mark.parametrize(("seed", "keep"), [(1, 1), (2, 0.8)])
def test_every_pair_of_random_graphs(scheme, seed, keep):
    for graph in planar_shapes(256, seed).values():
        check_every_pair(scheme, shuffled(thinned(graph, keep, seed), seed))


@pytest.mark.long
@pytest.mark.parametrize("load", [airfoil, california_roads])
def test_real_graphs(scheme, load, test_data):
    check_sampled_pairs(scheme, load(test_data))


def test_a_graph_that_is_not_planar_is_refused(scheme):
    with pytest.raises(schemes.OutsideClass, match="not planar") as refusal:
        scheme.encode(nx.petersen_graph())
    assert not nx.is_planar(nx.Graph(refusal.value.witness))


def test_damaged_labels(scheme):
    check_damaged_labels(scheme, tube(90, 3))


def test_a_fresh_process_decodes(scheme):
    graph = tube(90, 3)
    labels = scheme.encode(graph)
    program = (
        "import sys; from sumlabel import schemes; name, *labels = sys.argv[1:]\n"
        "print([v for v, label in enumerate(labels) if schemes.get(name).decode(labels[40], label)])"
    )
    command = [sys.executable, "-c", program, scheme.name, *labels.values()]
    assert subprocess.check_output(command, text=True).strip() == str(sorted(graph[40]))
