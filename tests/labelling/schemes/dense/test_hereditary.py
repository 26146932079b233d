import networkx as nx
import pytest

from sumlabel import schemes
from support.schemes.checks import (
    atlas,
    brock400,
    check_every_pair,
    check_sampled_pairs,
    longest,
    small_trees,
)
from support.schemes.dense import (
    check_damaged_labels,
    check_memory_estimate,
    check_random_pairs,
    planted,
    random_split,
)

hereditary = schemes.get("hereditary")
long = pytest.mark.long

DENSITIES = {
    "split": [[1, 0.5], [0.5, 0]],
    "co-bipartite": [[1, 0.5], [0.5, 1]],
    "tripartite": [[0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]],
    "noisy cliques": [[0.99, 0.01, 0.01], [0.01, 0.99, 0.01], [0.01, 0.01, 0.5]],
}


def member(kind, n):
    parts = len(DENSITIES[kind])
    return planted([n // parts] * parts, DENSITIES[kind])


def test_every_pair_of_the_atlas_and_the_small_trees():
    for graph in (*atlas(), *small_trees()):
        check_every_pair(hereditary, graph)


@pytest.mark.parametrize("kind", DENSITIES)
def test_clustering_does_as_well_as_the_planted_partition(kind):
    graph, parts = member(kind, 300)
    given = longest(check_random_pairs(hereditary, graph, 500, partition=parts))
    assert longest(check_random_pairs(hereditary, graph, 500)) <= given < 159


@long
@pytest.mark.parametrize("kind", DENSITIES)
def test_every_pair_of_random_members(kind):
    check_every_pair(hereditary, member(kind, 300)[0])


@long
def test_a_split_graph_of_a_thousand_vertices_takes_under_300_bits():
    assert longest(check_random_pairs(hereditary, random_split(1000))) == 296


@pytest.mark.parametrize("parts", [1, 2, 200])
def test_a_useless_partition_costs_one_bit_more_than_moon(parts):
    partition = [range(start, 200, parts) for start in range(parts)]
    assert longest(check_random_pairs(hereditary, random_split(200), 300, partition=partition)) == 108 + 1


def test_a_partition_names_the_graphs_own_vertices_and_may_have_empty_parts():
    graph = nx.relabel_nodes(nx.complete_bipartite_graph(60, 60), str)
    partition = (map(str, part) for part in (range(60), (), range(60, 120)))
    assert longest(check_random_pairs(hereditary, graph, partition=partition)) == 37


@long
def test_brock400(test_data):
    assert longest(check_sampled_pairs(hereditary, brock400(test_data))) <= 209 + 1


@pytest.mark.parametrize(
    ("partition", "reason"),
    [
        (["ab"], "holds 'c' 0 times"),
        (["ab", "bc"], "holds 'b' 2 times"),
        (["abcd"], "'d' is not a vertex"),
        ([1, 2], "collection of vertices"),
        (2, "collection of collections"),
    ],
)
def test_what_is_no_partition_is_refused(partition, reason):
    with pytest.raises(schemes.BadOption, match=reason):
        hereditary.encode(nx.path_graph("abc"), partition=partition)


def test_damaged_labels():
    graph, parts = member("noisy cliques", 300)
    check_damaged_labels(hereditary, hereditary.encode(graph, partition=parts))


@pytest.mark.parametrize("n", [300, pytest.param(1500, marks=long)])
def test_it_knows_its_memory(n):
    check_memory_estimate(hereditary, nx.cycle_graph(n))
