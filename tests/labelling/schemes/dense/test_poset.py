import networkx as nx
import pytest

from sumlabel import schemes
from support.schemes.checks import check_every_pair, longest, shuffled, small_trees
from support.schemes.dense import (
    ORDERS,
    atlas_dags,
    check_damaged_labels,
    check_memory_estimate,
    check_random_pairs,
    layers,
)

poset = schemes.get("poset")
long = pytest.mark.long


@pytest.mark.parametrize(
    "variant", ["landmarks", pytest.param("theorem-4.1", marks=long), pytest.param("theorem-4.2", marks=long)]
)
def test_every_pair_of_the_atlas_and_the_small_trees(variant):
    for dag in (*atlas_dags(), *(nx.bfs_tree(tree, 0) for tree in small_trees())):
        check_every_pair(poset, dag, variant=variant)


@pytest.mark.parametrize("variant", ["landmarks", "theorem-4.1", "theorem-4.2"])
def test_random_pairs_of_a_random_order(variant):
    check_random_pairs(poset, shuffled(ORDERS["random"](200), seed=1), 500, variant=variant)


@long
@pytest.mark.parametrize("kind", ORDERS)
def test_every_pair_of_random_orders(kind):
    # Below about 400 elements Moon's scheme is chosen, and the landmarks would go untested.
    assert longest(check_every_pair(poset, shuffled(ORDERS[kind](450), seed=2))) < 450 // 2 + 9


def test_an_element_may_be_given_as_at_most_itself():
    check_every_pair(poset, nx.DiGraph(["aa", "ab", "bb", "bc"]))


def test_a_cycle_is_refused_with_itself_as_the_witness():
    graphs = [nx.gnp_random_graph(12, 0.15, seed, directed=True) for seed in range(60)]
    cyclic = [graph for graph in graphs if not nx.is_directed_acyclic_graph(graph)]
    assert len(cyclic) > 30
    for graph in cyclic:
        named = nx.relabel_nodes(graph, str)
        with pytest.raises(schemes.OutsideClass, match="directed cycle") as refusal:
            poset.encode(named)
        cycle = refusal.value.witness
        assert len(set(cycle)) == len(cycle)
        assert nx.is_path(named, [*cycle, cycle[0]])


@pytest.mark.parametrize("dag", [layers([100, 100]), layers([40, 2, 40])], ids=["sides", "landmarks"])
def test_damaged_labels(dag):
    labels = poset.encode(dag)
    assert labels[0].startswith("10")
    check_damaged_labels(poset, labels)


@pytest.mark.parametrize(
    ("variant", "n"), [("landmarks", 300), pytest.param("theorem-4.1", 1000, marks=long)]
)
def test_it_knows_its_memory(variant, n):
    check_memory_estimate(poset, layers([n // 2, n // 2], density=1), variant=variant)
