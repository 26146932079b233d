import itertools

import networkx as nx
import pytest

from sumlabel.schemes._planar.tripods import product_structure
from support.schemes.checks import shuffled
from support.schemes.planar_graphs import planar_atlas, planar_shapes, rotation_of, thinned, tube


def check_product(graph):
    graph = nx.convert_node_labels_to_integers(graph)
    tripod, layer, slot, parents = product_structure(rotation_of(graph))
    assert len(set(zip(tripod, layer, slot, strict=True))) == len(graph)
    assert max(slot) < 3
    for u, v in graph.edges:
        older, newer = sorted([tripod[u], tripod[v]])
        assert older == newer or older in parents[newer]
        assert abs(layer[u] - layer[v]) <= 1
    for child, clique in enumerate(parents):
        assert len(clique) <= 3
        assert all(parent < child for parent in clique)
        assert all(older in parents[newer] for older, newer in itertools.combinations(sorted(clique), 2))


def test_the_atlas_lies_in_products():
    for graph in planar_atlas():
        check_product(graph)


@pytest.mark.parametrize("seeds", [range(3), pytest.param(range(3, 200), marks=pytest.mark.long)])
def test_random_graphs_lie_in_products(seeds):
    for seed in seeds:
        for graph in planar_shapes(150, seed).values():
            check_product(shuffled(thinned(graph, [1, 0.9, 0.6][seed % 3], seed), seed))


def test_the_layers_are_bounded_by_the_diameter_of_one_component():
    component = tube(60, 3)
    product = product_structure(rotation_of(nx.disjoint_union_all([component] * 5)))
    assert min(product.layer) == 0
    assert max(product.layer) <= nx.diameter(component)
