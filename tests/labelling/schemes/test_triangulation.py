import random

import networkx as nx
import pytest

from sumlabel.schemes._triangulation import Cotree, Triangulation, darts
from support.schemes.planar_graphs import grid, mesh, rotation_of, tube


@pytest.mark.parametrize(
    "graph", [nx.path_graph(2), nx.cycle_graph(3), nx.star_graph(5), grid(49), tube(30, 3)]
)
def test_the_triangles_make_a_sphere_that_holds_the_graph(graph):
    plane = Triangulation(rotation_of(graph), root=0)
    faces = len(plane.tail) // 3
    assert len(plane.layer) - len(plane.tail) // 2 + faces == 2
    for face in range(faces):
        a, b, c = darts(face)
        assert [plane.head(dart) for dart in (a, b, c)] == [plane.tail[dart] for dart in (b, c, a)]
        assert all(plane.twin[plane.twin[dart]] == dart for dart in (a, b, c))
    whole = nx.Graph((tail, plane.head(dart)) for dart, tail in enumerate(plane.tail))
    assert nx.utils.edges_equal(whole.subgraph(graph).edges, graph.edges)
    assert dict(enumerate(plane.layer)) == nx.shortest_path_length(whole, 0)
    assert all(len(list(plane.ancestors(vertex))) == plane.layer[vertex] + 1 for vertex in whole)


def test_the_cotree_spans_the_faces_and_finds_paths_and_medians():
    plane = Triangulation(rotation_of(mesh(100, seed=0)), root=0)
    cotree = Cotree(plane)
    tree = nx.Graph((dart // 3, twin // 3) for dart, twin in enumerate(plane.twin) if not plane.in_tree(dart))
    assert nx.is_tree(tree)
    assert sorted(cotree.order) == sorted(tree) == list(range(len(plane.tail) // 3))
    rng = random.Random(0)
    for _ in range(200):
        a, b, c = rng.sample(cotree.order, 3)
        ab, bc, ca = (nx.shortest_path(tree, *ends) for ends in [(a, b), (b, c), (c, a)])
        assert {cotree.median(a, b, c)} == set(ab) & set(bc) & set(ca)
        assert plane.twin[cotree.towards(a, b)] // 3 == ab[1]
