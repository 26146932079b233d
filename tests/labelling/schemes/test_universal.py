import functools
import itertools
import random

import networkx as nx
import pytest

from sumlabel import schemes
from sumlabel.schemes import UniversalGraph
from support.schemes.checks import atlas, shuffled, small_trees


@functools.cache
def forests(most):
    """Every forest of 1 to `most` vertices: a tree of one more, less any one vertex."""
    found = {}
    for tree in small_trees():
        for vertex in tree if 1 < len(tree) <= most + 1 else ():
            forest = nx.Graph(nx.restricted_view(tree, [vertex], []))
            shapes = (
                min(nx.to_nested_tuple(part, centre, canonical_form=True) for centre in nx.center(part))
                for part in map(forest.subgraph, nx.connected_components(forest))
            )
            found[tuple(sorted(shapes))] = forest
    return list(found.values())


def check_induced(universal, graph, adjacent):
    place = universal.embed(graph)
    assert len(set(place.values())) == len(graph) and max(place.values()) < universal.size
    for u, v in itertools.product(graph, repeat=2):
        assert adjacent(place[u], place[v]) is graph.has_edge(u, v), list(graph.edges)


@pytest.mark.parametrize("scheme", ["forest", "forest-practical", "parent"])
def test_every_forest_of_nine_vertices_lies_where_its_embedding_says(scheme):
    universal = UniversalGraph(scheme, 9)
    assert len(forests(9)) == 1 + 2 + 3 + 6 + 10 + 20 + 37 + 76 + 153
    for forest in forests(9):
        check_induced(universal, forest, universal.adjacent)


@pytest.mark.parametrize(
    ("scheme", "n", "graphs"), [("parent", 9, forests), ("moon", 5, lambda n: atlas()[:52])]
)
def test_the_graph_itself_holds_them(scheme, n, graphs):
    universal = UniversalGraph(scheme, n)
    built = universal.to_networkx()
    assert list(built) == list(range(universal.size))
    for graph in graphs(n):
        check_induced(universal, graph, built.has_edge)


def is_caterpillar(graph):
    spine = graph.subgraph(vertex for vertex, degree in graph.degree if degree > 1)
    return nx.is_forest(graph) and all(degree <= 2 for _, degree in spine.degree)


@pytest.mark.parametrize(
    ("scheme", "limits", "belongs"),
    [
        ("caterpillar", {}, is_caterpillar),
        ("bipartite", {}, nx.is_bipartite),
        ("comparability", {}, nx.is_bipartite),
        ("hereditary", {}, lambda graph: len(graph) < 6),
        ("euler", {"degree": 3}, lambda graph: max(dict(graph.degree).values()) <= 3),
        # Degeneracy bounds arboricity.
        ("orientation", {"arboricity": 2}, lambda graph: max(nx.core_number(graph).values()) <= 2),
        ("arboricity", {"arboricity": 2}, lambda graph: max(nx.core_number(graph).values()) <= 2),
    ],
)
def test_the_other_classes_on_the_atlas(scheme, limits, belongs):
    universal = UniversalGraph(scheme, 7, **limits)
    for graph in atlas(belongs)[::-3]:
        check_induced(universal, graph, universal.adjacent)


@pytest.mark.parametrize("n", [1, 2, 3, 17, 64, 65, 1023, pytest.param(70_000, marks=pytest.mark.long)])
def test_the_bounds_hold_for_trees_of_every_shape(n):
    rng = random.Random(n)
    trees = [nx.full_rary_tree(arity, n) for arity in (1, 2, 3, 9, n)]
    trees += [
        nx.random_labeled_tree(n, seed=n),
        nx.from_prufer_sequence(rng.choices(range(n // 9 + 1), k=max(n - 2, 0))),
    ]
    for scheme, limits in [("forest", {}), ("forest-practical", {}), ("arboricity", {"arboricity": 1})]:
        universal = UniversalGraph(scheme, max(n, 2), **limits)
        assert all(max(universal.embed(shuffled(tree, n)).values()) < universal.size for tree in trees)


@pytest.mark.parametrize(
    ("action", "error", "cause"),
    [
        (lambda: UniversalGraph("planar", 9), schemes.BadOption, "choose from orientation, parent"),
        (lambda: UniversalGraph("euler", 9), schemes.BadOption, "takes n and degree"),
        (lambda: UniversalGraph("parent", 0), schemes.BadOption, "n must be an integer"),
        (lambda: UniversalGraph("parent", 3).embed(nx.path_graph(4)), schemes.OutsideClass, "n is 3"),
        (lambda: UniversalGraph("parent", 3).embed(nx.cycle_graph(3)), schemes.OutsideClass, "cycle"),
        (
            lambda: UniversalGraph("euler", 8, degree=2).embed(nx.complete_graph(8)),
            schemes.OutsideClass,
            "degree",
        ),
        (lambda: UniversalGraph("parent", 4).adjacent(0, 30), schemes.BadLabel, "from 0 to"),
        (lambda: UniversalGraph("forest", 9).to_networkx(), schemes.TooLarge, "up to 2,048 vertices"),
    ],
)
def test_a_wrong_request_names_its_cause(action, error, cause):
    with pytest.raises(error, match=cause):
        action()
