import random

import networkx as nx
import pytest

from sumlabel import schemes
from sumlabel.schemes._addresses import read_addresses
from sumlabel.schemes._bits import Reader
from sumlabel.schemes._planar.treewidth import MAX_WIDTH
from support.schemes.checks import (
    airfoil,
    atlas,
    california_roads,
    check_every_pair,
    check_sampled_pairs,
    shuffled,
    small_trees,
    tree_of_life,
)
from support.schemes.planar_graphs import k_tree, thinned

treewidth = schemes.get("treewidth")


def test_every_pair_of_the_atlas():
    for graph in atlas():
        check_every_pair(treewidth, graph)


def test_every_pair_of_small_trees():
    for tree in small_trees():
        check_every_pair(treewidth, tree, short=[0])


@pytest.mark.parametrize("k", [1, 2, 3, 6])
@pytest.mark.parametrize(
    "check", [check_sampled_pairs, pytest.param(check_every_pair, marks=pytest.mark.long)]
)
def test_random_graphs(k, check):
    graph = shuffled(thinned(k_tree(300, k, seed=k), 0.8, seed=k), seed=k)
    check(treewidth, graph)
    check(treewidth, graph, short=range(0, 300, 11))


@pytest.mark.long
@pytest.mark.parametrize("load", [airfoil, california_roads, tree_of_life])
def test_real_graphs(load, test_data):
    check_sampled_pairs(treewidth, load(test_data))


def test_chosen_vertices_get_short_labels():
    graph = nx.relabel_nodes(nx.path_graph(4096), str)
    chosen = random.Random(0).sample(list(graph), 4)
    plain, favoured = treewidth.encode(graph), treewidth.encode(graph, short=iter(chosen))

    def depth(labels):
        return max(len(path) for vertex in chosen for path, _ in read_addresses(Reader(labels[vertex])))

    # Four vertices list eight at most, and three levels halve those down to one.
    assert depth(favoured) <= 3 < 8 <= depth(plain)
    assert sum(len(favoured[vertex]) for vertex in chosen) < sum(len(plain[vertex]) for vertex in chosen)


@pytest.mark.parametrize(("short", "message"), [([9], "9 is not a vertex"), (2, "collection of vertices")])
def test_a_bad_choice_is_refused(short, message):
    with pytest.raises(schemes.BadOption, match=message):
        treewidth.encode(nx.path_graph(3), short=short)


def test_the_widest_graph_is_taken_and_the_next_refused():
    assert len(set(treewidth.encode(nx.complete_graph(MAX_WIDTH + 1)).values())) == MAX_WIDTH + 1
    with pytest.raises(schemes.OutsideClass, match=f"width ≤ {MAX_WIDTH}"):
        treewidth.encode(nx.complete_graph(MAX_WIDTH + 2))
