import networkx as nx

from sumlabel.schemes._graph import Graph
from sumlabel.schemes._orient import euler_orientation
from support.schemes.checks import atlas


def test_each_edge_points_one_way_and_no_vertex_has_over_half():
    for graph in (*atlas(), nx.gnp_random_graph(300, 0.01, seed=0), nx.gnp_random_graph(99, 0.5, seed=0)):
        heads = euler_orientation(Graph.from_networkx(graph).neighbours)
        arcs = [(tail, head) for tail in graph for head in heads[tail]]
        assert sorted(map(sorted, arcs)) == sorted(map(sorted, graph.edges))
        assert all(len(heads[vertex]) <= (degree + 1) // 2 for vertex, degree in graph.degree)
