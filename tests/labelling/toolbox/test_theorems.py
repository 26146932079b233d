"""The bounds of Theorems 3, 8 and 10, on the labels that the search really gives."""

import random
from math import log2

import networkx as nx
import pytest

from sumlabel import SumGraph, toolbox
from sumlabel.toolbox import LabelledGraph
from support.schemes.planar_graphs import mesh, stacked_triangulation


def degenerate(n, d, seed):
    chance = random.Random(seed)
    return nx.Graph(
        (earlier, vertex) for vertex in range(n) for earlier in chance.sample(range(vertex), min(d, vertex))
    )


FAMILIES = {
    "sparse random": lambda n, seed: nx.gnm_random_graph(n, 3 * n, seed=seed),
    "dense random": lambda n, seed: nx.gnp_random_graph(min(n, 60), 0.5, seed=seed),
    "tree": lambda n, seed: nx.random_labeled_tree(n, seed=seed),
    "planar mesh": mesh,
    "planar triangulation": stacked_triangulation,
    "2-degenerate": lambda n, seed: degenerate(n, 2, seed),
    "7-degenerate": lambda n, seed: degenerate(n, 7, seed),
}


def members(family):
    for seed, n in enumerate([9, 16, 40, 250]):
        graph = nx.convert_node_labels_to_integers(FAMILIES[family](n, seed))
        graph.remove_nodes_from(list(nx.isolates(graph)))
        yield graph


def search(graph, order="file", **settings):
    return LabelledGraph.of(SumGraph.from_networkx(graph, order, **{"strategy": "increment"} | settings))


def reasons(labelled):
    return [bound.reason for bound in toolbox.storage(labelled).bounds]


@pytest.mark.parametrize("isolates", ["shared", "unique"])
@pytest.mark.parametrize("family", FAMILIES)
def test_theorem_8_holds_in_any_order(family, isolates):
    for graph in members(family):
        n, m = len(graph), graph.number_of_edges()
        for order in ("file", "bfs", "random"):
            labelled = search(graph, order, isolates=isolates)
            assert toolbox.check(LabelledGraph(graph, labelled.labels, labelled.isolates)).exclusive
            assert all(label <= 4 * i**3 for i, label in enumerate(labelled.labels.values(), 1))
            assert max(labelled.isolates) <= 8 * n**3 and len(labelled.isolates) <= m


@pytest.mark.parametrize("isolates", ["shared", "unique"])
@pytest.mark.parametrize("family", FAMILIES)
def test_theorems_10_and_3_hold_in_the_degeneracy_order(family, isolates):
    for graph in members(family):
        n, m, d = len(graph), graph.number_of_edges(), max(nx.core_number(graph).values())
        labelled = search(graph, "degeneracy", isolates=isolates)
        assert all(label <= 6 * d * i**2 for i, label in enumerate(labelled.labels.values(), 1))
        assert max(labelled.isolates) <= 12 * d * n**2
        report = toolbox.storage(labelled)
        assert report.degeneracy == d
        assert report.storage_max <= min(9 * m * (log2(n) + 1), 3 * m * (2 * log2(n) + log2(12 * d)))
        assert all(bound.value <= bound.limit for bound in report.bounds)


def test_the_limits_are_the_papers():
    bounds = toolbox.storage(search(nx.cycle_graph(4))).bounds
    assert [(bound.theorem, bound.value, bound.limit) for bound in bounds] == [
        (8, 3, 4),
        (8, 13, 256),
        (8, 22, 512),
        (3, 35, 108),
        (10, 13, 192),
        (10, 22, 384),
        (3, 35, 103),
    ]


def test_theorem_10_is_not_claimed_for_another_order():
    hub_last = nx.empty_graph(6)
    nx.add_star(hub_last, [5, 0, 1, 2, 3, 4])
    found = reasons(search(hub_last))
    assert found[:4] == [None] * 4
    assert all("5 earlier neighbours" in reason and "d = 1" in reason for reason in found[4:])


def edited():
    labelling = SumGraph.from_networkx(nx.path_graph(5))
    labelling.add_edge(0, 4)
    labelling.remove_edge(1, 2)
    return LabelledGraph.of(labelling)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (
            lambda: search(nx.path_graph(50), strategy="auto", search_limit=30),
            "outgrew the search after 5 of its 50",
        ),
        (lambda: search(nx.path_graph(5), strategy="sidon"), "none from the search"),
        (lambda: search(nx.Graph({0: [1], 2: []})), "1 has none"),
        (lambda: search(nx.Graph()), "empty"),
        (lambda: toolbox.linear_matching(4), "made elsewhere"),
        (lambda: toolbox.exponential_matching(200), "made elsewhere"),
        (edited, "edited"),
    ],
)
def test_no_bound_is_claimed_outside_the_theorems(make, cause):
    bounds = toolbox.storage(make()).bounds
    assert len(bounds) == 7 and all(bound.limit is None and cause in bound.reason for bound in bounds)
