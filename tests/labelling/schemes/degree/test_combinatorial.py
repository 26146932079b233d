import math

import networkx as nx
import pytest

from sumlabel import schemes
from support.schemes.checks import (
    check_every_pair,
    check_sampled_pairs,
    longest,
)
from support.schemes.planar_graphs import check_damaged_labels

combinatorial = schemes.get("combinatorial")


def test_sampled_pairs_of_a_random_graph():
    check_sampled_pairs(combinatorial, nx.gnp_random_graph(200, 0.08, seed=0))


@pytest.mark.long
@pytest.mark.parametrize("density", [0.01, 0.2, 0.9, 1])
def test_every_pair_of_random_graphs(density):
    check_every_pair(combinatorial, nx.gnp_random_graph(200, density, seed=1))


def test_labels_meet_the_bound_and_beat_a_list():
    graph = nx.circulant_graph(256, range(1, 26))
    bits = longest(combinatorial.encode(graph))
    assert bits == 5 + 8 + 8 + 9 + math.ceil(math.log2(math.comb(256, 25)))
    assert bits < longest(schemes.get("orientation").encode(graph))


def test_labels_of_two_graphs_are_not_mixed():
    five, six = (combinatorial.encode(nx.path_graph(n)) for n in (5, 6))
    with pytest.raises(schemes.BadLabel, match="differ in size"):
        combinatorial.decode(five[0], six[1])


def test_damaged_labels():
    check_damaged_labels(combinatorial, nx.gnp_random_graph(40, 0.2, seed=0))
