"""The schemes of Alstrup, Dahlgaard and Knudsen for forests."""

import itertools
import math
import random

import networkx as nx
import pytest

from sumlabel import schemes
from sumlabel.schemes._trees.forest_practical import _Layout
from support.schemes.checks import (
    atlas,
    check_every_pair,
    check_pairs,
    check_sampled_pairs,
    longest,
    shuffled,
    small_trees,
    tree_of_life,
)

FOREST_SCHEMES = ["parent", "forest", "forest-practical"]
caterpillar = schemes.get("caterpillar")


@pytest.fixture(params=FOREST_SCHEMES)
def scheme(request):
    return schemes.get(request.param)


def is_caterpillar_forest(graph):
    inner = graph.subgraph(v for v in graph if graph.degree(v) > 1)
    return nx.is_forest(graph) and all(degree <= 2 for _, degree in inner.degree)


def random_forest(n, seed, reach):
    """Each vertex hangs from one of the `reach` before it, or now and then starts a tree."""
    rng = random.Random(seed)
    forest = nx.empty_graph(n)
    forest.add_edges_from(
        (v, rng.randrange(max(0, v - reach), v)) for v in range(1, n) if rng.random() < 0.99
    )
    return shuffled(forest, seed)


def random_caterpillar(n, seed):
    """Runs of legs of very different lengths, so that alignments rise and fall."""
    rng = random.Random(seed)
    graph, spine = nx.empty_graph(1), 0
    while len(graph) < n:
        legs = min(int(rng.paretovariate(0.6)), n - len(graph))
        nx.add_star(graph, [spine, *range(len(graph), len(graph) + legs)])
        spine = len(graph) - 1
    return shuffled(graph, seed)


def rooted_at(tree, root):
    copy = nx.empty_graph([root])
    copy.add_edges_from(tree.edges)
    return copy


def test_every_forest_of_the_atlas(scheme):
    for forest in atlas(nx.is_forest):
        check_every_pair(scheme, forest)


def test_every_small_tree(scheme):
    for tree in small_trees():
        labels = check_every_pair(scheme, tree)
        assert len(set(labels.values())) == len(tree)


@pytest.mark.long
def test_every_small_tree_from_every_root(scheme):
    for tree in small_trees():
        for root in tree:
            check_every_pair(scheme, rooted_at(tree, root))


def test_a_random_forest(scheme):
    forest = random_forest(200, seed=1, reach=20)
    check_pairs(scheme, forest, scheme.encode(forest), itertools.combinations(forest, 2))


@pytest.mark.long
@pytest.mark.parametrize("reach", [2, 5, 20, 300])
def test_many_random_forests(scheme, reach):
    for seed in range(10):
        check_every_pair(scheme, random_forest(30 * (seed + 1), seed, reach))


@pytest.mark.parametrize("tree", [nx.balanced_tree(2, 9), nx.binomial_tree(10), random_forest(1500, 2, 1500)])
def test_no_ancestor_but_the_parent_is_adjacent(scheme, tree):
    """An ancestor's interval holds the id too, so only the light depths tell it from the parent."""
    above = {}
    for parent, child in nx.dfs_edges(tree):
        above[child] = [*above.get(parent, []), parent]
    pairs = ((ancestor, vertex) for vertex, ancestors in above.items() for ancestor in ancestors)
    check_pairs(scheme, tree, scheme.encode(tree), pairs)


def test_the_tree_of_life(test_data):
    check_sampled_pairs(schemes.get("forest-practical"), tree_of_life(test_data))


@pytest.mark.long
@pytest.mark.parametrize("name", ["parent", "forest", "arboricity", "orientation"])
def test_the_tree_of_life_under_the_other_schemes(name, test_data):
    check_sampled_pairs(schemes.get(name), tree_of_life(test_data))


def test_every_small_caterpillar_is_labelled_and_every_other_graph_refused():
    for graph in [*atlas(), *small_trees()]:
        if is_caterpillar_forest(graph):
            check_every_pair(caterpillar, graph)
        else:
            with pytest.raises(schemes.OutsideClass):
                caterpillar.encode(graph)


def test_a_random_caterpillar():
    graph = nx.disjoint_union(random_caterpillar(150, seed=1), random_caterpillar(50, seed=2))
    check_pairs(caterpillar, graph, caterpillar.encode(graph), itertools.combinations(graph, 2))


@pytest.mark.parametrize("n", [1, 2, 85, 341, 2730])
def test_caterpillar_labels_keep_their_bound(n):
    for graph in (nx.path_graph(n), nx.star_graph(n - 1), random_caterpillar(n, seed=n)):
        assert longest(caterpillar.encode(graph)) <= math.ceil(math.log2(12 * n)) + 4


def test_the_witness_against_a_caterpillar_is_a_fork():
    spider = nx.Graph(["ab", "bc", "ad", "de", "af", "fg", "ah"])
    with pytest.raises(schemes.OutsideClass, match="not a caterpillar") as refusal:
        caterpillar.encode(spider)
    assert refusal.value.witness == ["a", "b", "d", "f"]


@pytest.mark.parametrize("name", [*FOREST_SCHEMES, "caterpillar"])
def test_the_witness_against_a_forest_is_a_cycle(name):
    for graph in atlas(lambda graph: len(graph) <= 6 and not nx.is_forest(graph)):
        named = nx.relabel_nodes(graph, str)
        with pytest.raises(schemes.OutsideClass, match="cycle") as refusal:
            schemes.get(name).encode(named)
        cycle = refusal.value.witness
        assert len(set(cycle)) == len(cycle) >= 3
        assert nx.is_path(named, [*cycle, cycle[0]])


@pytest.mark.parametrize("name", [*FOREST_SCHEMES, "caterpillar", "arboricity"])
def test_a_path_far_deeper_than_the_recursion_limit(name):
    check_sampled_pairs(schemes.get(name), nx.path_graph(3000))


def test_parent_labels_are_two_ids():
    assert schemes.get("parent").encode(nx.path_graph(3)) == {0: "0000", 1: "0100", 2: "1001"}


def test_a_leaf_of_the_optimal_scheme_pays_only_a_constant_beyond_log_n():
    overheads = set()
    for log_n in (6, 9, 12):
        labels = schemes.get("forest").encode(nx.star_graph(2**log_n))
        overheads.add(max(len(labels[leaf]) for leaf in range(2, 2**log_n)) - log_n)
    assert len(overheads) == 1


def test_the_practical_layout_of_35_bits_has_ids_for_any_million_vertices():
    layout = _Layout(id_bits=22)
    assert layout.length == 35
    assert (10**6) ** math.log2(2 + 2 ** (1 - layout.precision)) <= 2**22


@pytest.mark.long
@pytest.mark.parametrize(
    "make",
    [nx.path_graph, lambda n: nx.full_rary_tree(2, n), lambda n: nx.random_labeled_tree(n, seed=1)],
    ids=["path", "binary", "random"],
)
def test_practical_labels_of_a_million_vertices(make):
    tree, scheme = make(10**6), schemes.get("forest-practical")
    labels = scheme.encode(tree)
    assert longest(labels) <= 35
    check_pairs(scheme, tree, labels, itertools.islice(tree.edges, 0, None, 50))
