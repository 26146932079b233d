import random

import networkx as nx
import pytest

from sumlabel.schemes._bisection import Quota, bisect
from sumlabel.schemes._elimination import eliminate
from sumlabel.schemes._graph import Graph
from support.schemes.planar_graphs import k_tree


def bisected(graph, quotas):
    elimination = eliminate(Graph.from_networkx(graph).neighbours, max_width=3)
    return bisect(elimination.neighbours, set(graph), quotas, elimination.separator)


@pytest.mark.parametrize("graph", [nx.path_graph(600), nx.star_graph(599), k_tree(600, 3, 0)])
def test_every_quota_is_kept_by_a_small_cut(graph):
    sets = [set(graph), set(range(200)), set(random.Random(0).sample(range(600), 40)), {599}, set()]
    quotas = [Quota(members, 0.55 * len(members)) for members in sets]
    left, cut, right = bisected(graph, quotas)
    assert sorted([*left, *cut, *right]) == sorted(graph)
    assert not list(nx.edge_boundary(graph, left, right))
    assert all(len(side & members) <= limit for side in (left, right) for members, limit in quotas)
    assert len(cut) <= 24


def test_nothing_is_cut_if_the_components_balance():
    graph = nx.disjoint_union_all([nx.path_graph(size) for size in (50, 30, 20)])
    assert bisected(graph, [Quota(set(graph), 51)]) == (set(range(50)), set(), set(range(50, 100)))
