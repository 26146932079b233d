import itertools
import random

import networkx as nx
import pytest

from sumlabel import schemes
from support.schemes.checks import check_every_pair, check_sampled_pairs, longest
from support.schemes.planar_graphs import k_tree, mesh

both = pytest.mark.parametrize("scheme", [schemes.get("planar"), schemes.get("short-path")], ids=str)


def in_product(host, layers, slots, share, seed=0):
    """A random subgraph of host ⊠ path ⊠ clique, and its embedding."""
    rng = random.Random(seed)
    product = nx.strong_product(nx.strong_product(host, nx.path_graph(layers)), nx.complete_graph(slots))
    graph = nx.empty_graph(vertex for vertex in product if rng.random() < (1 + share) / 2)
    graph.add_edges_from(edge for edge in product.subgraph(graph).edges if rng.random() < share)
    return graph, {vertex: vertex[0] for vertex in graph}


@both
@pytest.mark.parametrize(
    ("host", "layers", "slots", "share"),
    [
        (nx.path_graph(6), 9, 1, 1),  # The king's graph
        (nx.complete_graph(6), 7, 1, 0.6),
        (k_tree(9, 4, seed=1), 7, 1, 0.5),
        (nx.cycle_graph(4), 4, 5, 0.4),
        (nx.empty_graph(1), 1, 6, 1),
    ],
)
def test_every_pair_of_a_graph_that_is_not_planar(scheme, host, layers, slots, share):
    graph, embedding = in_product(host, layers, slots, share)
    assert not nx.is_planar(graph)
    check_every_pair(scheme, graph, embedding=embedding)


@both
def test_every_pair_of_small_products_with_gaps_in_their_layers(scheme):
    for size, layers, slots in itertools.product((1, 2, 3), (1, 2, 5), (1, 2)):
        graph, embedding = in_product(nx.path_graph(size), layers, slots, 0.3, seed=size + layers)
        check_every_pair(
            scheme, graph, embedding={v: (node, layer - 7) for v, (node, layer) in embedding.items()}
        )


def test_labels_grow_with_log_n_and_not_with_the_edges():
    lengths = []
    for side in (8, 32):
        graph, embedding = in_product(nx.path_graph(side), side, 1, 1)
        lengths.append(longest(check_sampled_pairs(schemes.get("planar"), graph, embedding=embedding)))
    assert lengths[1] <= lengths[0] + 40


def test_a_chosen_subset_gets_shorter_labels():
    graph, scheme = mesh(900, seed=1), schemes.get("short-path")
    plain = scheme.encode(graph)
    chosen = sorted(graph, key=lambda vertex: len(plain[vertex]))[-3:]
    labels = check_sampled_pairs(scheme, graph, short=chosen)
    assert max(len(labels[vertex]) for vertex in chosen) < min(len(plain[vertex]) for vertex in chosen)


@both
@pytest.mark.parametrize(
    ("embedding", "cause"),
    [
        ({"a": (0, 0), "b": (0, 2)}, "more than one layer apart"),
        ({"a": (0, 0)}, "gives 'b' no integer"),
        ({"a": (0, 0), "b": (0, 0.5)}, "gives 'b' no integer"),
        ({"a": (0, 0), "b": (0, 1), "c": (0, 2)}, "'c' is not a vertex"),
        ({"a": 0, "b": 1}, "a vertex of H and a layer"),
        (7, "a vertex of H and a layer"),
    ],
)
def test_a_wrong_embedding_is_refused(scheme, embedding, cause):
    with pytest.raises(schemes.BadOption, match=cause):
        scheme.encode(nx.Graph(["ab"]), embedding=embedding)


@both
def test_an_embedding_that_would_give_huge_labels_is_refused(scheme):
    with pytest.raises(schemes.BadOption, match="129 vertices in one place"):
        scheme.encode(nx.path_graph(129), embedding=dict.fromkeys(range(129), (0, 0)))
    with pytest.raises(schemes.BadOption, match="width ≤ 128"):
        scheme.encode(nx.complete_graph(130), embedding={vertex: (vertex, 0) for vertex in range(130)})
