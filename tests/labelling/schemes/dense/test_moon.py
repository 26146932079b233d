import networkx as nx
import pytest

from sumlabel import schemes
from support.schemes.checks import (
    atlas,
    brock400,
    check_every_pair,
    check_sampled_pairs,
    longest,
    small_trees,
)
from support.schemes.dense import check_damaged_labels, check_memory_estimate, check_random_pairs

moon = schemes.get("moon")


def test_every_pair_of_the_atlas_and_the_small_trees():
    for graph in (*atlas(), *small_trees()):
        check_every_pair(moon, graph)


@pytest.mark.parametrize("n", [200, pytest.param(301, marks=pytest.mark.long)])
def test_every_pair_of_a_random_graph(n):
    check_every_pair(moon, nx.gnp_random_graph(n, 0.5, seed=n))


def test_the_length_tells_the_index_width_across_powers_of_two():
    for n in (*range(1, 20), *range(30, 35), *range(126, 131), *range(254, 259)):
        labels = moon.encode(nx.path_graph(n))
        assert longest(labels) <= n // 2 + n.bit_length()
        assert [vertex for vertex in labels if moon.decode(labels[n - 1], labels[vertex])] == [n - 2][: n - 1]


def test_brock400(test_data):
    assert longest(check_sampled_pairs(moon, brock400(test_data))) == 209


def test_a_thousand_vertices_take_510_bits():
    assert longest(check_random_pairs(moon, nx.cycle_graph(1000))) == 510


@pytest.mark.parametrize(
    ("a", "b", "reason"),
    [
        ("000", "00000", "differ in length"),
        ("00", "00", "no label has 2 bits"),
        ("110", "000", "past the last"),
    ],
)
def test_what_is_no_label_is_refused(a, b, reason):
    with pytest.raises(schemes.BadLabel, match=reason):
        moon.decode(a, b)


def test_damaged_labels():
    check_damaged_labels(moon, moon.encode(nx.cycle_graph(20)))


def test_it_knows_its_memory():
    check_memory_estimate(moon, nx.cycle_graph(1000))
