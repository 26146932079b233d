import itertools

import networkx as nx
import pytest

from sumlabel.schemes._dense.clusters import partitions
from sumlabel.schemes._rows import mask
from support.schemes.checks import atlas
from support.schemes.dense import planted


def found(graph):
    return partitions([mask(graph[vertex]) for vertex in graph])


@pytest.mark.parametrize(
    ("sizes", "densities"),
    [
        ([100, 100], [[0, 0.5], [0.5, 0]]),
        ([30, 170], [[1, 0.5], [0.5, 0]]),
        ([50, 70, 80], [[0, 0.5, 0.5], [0.5, 1, 0.5], [0.5, 0.5, 0]]),
        ([40] * 5, [[0.95 if p == q else 0.05 for p in range(5)] for q in range(5)]),
    ],
    ids=["bipartite", "split", "three parts", "noisy cliques"],
)
def test_planted_parts_are_found(sizes, densities):
    graph, parts = planted(sizes, densities)
    assert sorted(parts) in map(sorted, itertools.islice(found(graph), len(sizes)))


@pytest.mark.filterwarnings("error")
def test_each_result_is_a_partition():
    for graph in atlas()[::40]:
        for parts in found(graph):
            assert all(parts) and sorted(itertools.chain(*parts)) == list(graph)


def test_equal_rows_are_never_cut():
    assert list(found(nx.empty_graph(5))) == [[[0, 1, 2, 3, 4]]]
