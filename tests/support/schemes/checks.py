"""Graphs to try a labelling scheme on, and checks of its answers against NetworkX."""

import functools
import itertools
import random

import networkx as nx


def longest(labels):
    return max(map(len, labels.values()), default=0)


def truth(scheme, graph):
    """What the scheme's decoder should say of two vertices."""
    if not scheme.directed:
        return graph.has_edge
    reached = functools.cache(lambda u: nx.descendants(graph, u) | {u})
    return lambda u, v: v in reached(u)


def check_pairs(scheme, graph, labels, pairs):
    assert labels.keys() == set(graph)
    expected = truth(scheme, graph)
    for u, v in pairs:
        answer = scheme.decode(labels[u], labels[v])
        assert answer is expected(u, v), (
            f"{scheme.name} says {answer} of {u!r}, {v!r} in {list(itertools.islice(graph.edges, 40))}"
        )


def check_every_pair(scheme, graph, **options):
    """Encode, then decode every ordered pair, each vertex with itself too. Returns the labels."""
    labels = scheme.encode(graph, **options)
    check_pairs(scheme, graph, labels, itertools.product(graph, repeat=2))
    return labels


def check_sampled_pairs(scheme, graph, seed=0, **options):
    """Encode, then decode every edge and as many sampled non-edges. Returns the labels."""
    labels = scheme.encode(graph, **options)
    check_pairs(scheme, graph, labels, sampled_pairs(graph, seed))
    return labels


def sampled_pairs(graph, seed=0):
    """Every edge, either way round, and as many non-edges.

    Half of the non-edges are sought a short walk apart, because that is where a decoder errs.
    """
    rng = random.Random(seed)
    vertices = list(graph)
    around = {vertex: list(nx.all_neighbors(graph, vertex)) or [vertex] for vertex in graph}
    for u, v in graph.edges():
        yield (u, v) if graph.is_directed() or rng.random() < 0.5 else (v, u)
    wanted = graph.number_of_edges() if nx.density(graph) < 1 else 0
    while wanted:
        u = v = rng.choice(vertices)
        if rng.random() < 0.5:
            v = rng.choice(vertices)
        else:
            for _ in range(rng.randint(2, 3)):
                v = rng.choice(around[v])
        if u != v and not graph.has_edge(u, v):
            wanted -= 1
            yield u, v


@functools.cache
def _atlas():
    return [nx.freeze(graph) for graph in nx.graph_atlas_g()]


def atlas(belongs=lambda graph: True):
    """The graphs of 1 to 7 vertices (1,252 in all) for which `belongs` holds."""
    return [graph for graph in _atlas()[1:] if belongs(graph)]


@functools.cache
def small_trees():
    """All 436 trees of 1 to 11 vertices."""
    trees = [nx.empty_graph(1)] + [tree for n in range(2, 12) for tree in nx.nonisomorphic_trees(n)]
    return tuple(map(nx.freeze, trees))


def shuffled(graph, seed):
    """The same graph with its vertices and edges in a random order."""
    rng = random.Random(seed)
    copy = type(graph)()
    copy.add_nodes_from(rng.sample(list(graph), len(graph)))
    copy.add_edges_from(rng.sample(list(graph.edges), graph.number_of_edges()))
    return copy


def directed_at_random(graph, rng):
    digraph = nx.empty_graph(graph, nx.DiGraph)
    for u, v in graph.edges:
        digraph.add_edges_from(rng.choices([[(u, v)], [(v, u)], [(u, v), (v, u)]], [4, 4, 1])[0])
    return digraph


def _rows(test_data, name, separator=None):
    return [line.split(separator) for line in (test_data / "data/graphs" / name).read_text().splitlines()]


def tree_of_life(test_data):
    return nx.Graph((int(u), int(v)) for u, v in _rows(test_data, "treeoflife_links.csv", ",")[1:])


def airfoil(test_data):
    rows = _rows(test_data, "airfoil1.graph")[1:]
    return nx.Graph((u, int(v)) for u, row in enumerate(rows, 1) for v in row)


def california_roads(test_data):
    return nx.Graph((int(u), int(v)) for _, u, v, _ in _rows(test_data, "california-roads.cedge"))


def brock400(test_data):
    rows = _rows(test_data, "brock400_2.clq")
    return nx.Graph((int(row[1]), int(row[2])) for row in rows if row[:1] == ["e"])


def wordnet(test_data):
    rows = _rows(test_data, "wordnet-hypernyms.txt", ",")
    return nx.DiGraph((int(row[0]), int(parent)) for row in rows for parent in row[1:])


def wordnet_nouns(test_data, count=2000):
    """`count` nouns with arcs to their hypernyms: the first in the file, each after all its ancestors."""
    nouns = wordnet(test_data)
    ancestors_first = nx.dfs_postorder_nodes(nouns)
    return nx.DiGraph(nouns.subgraph(list(itertools.islice(ancestors_first, count))))
