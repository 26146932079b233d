import itertools
import json
import random
import subprocess
import sys

import networkx as nx
import pytest

from sumlabel import schemes
from support.schemes.checks import (
    atlas,
    check_every_pair,
    check_pairs,
    check_sampled_pairs,
    directed_at_random,
    longest,
    small_trees,
    wordnet_nouns,
)
from support.schemes.dense import ORDERS, check_random_pairs, two_dimensional

reachability = schemes.get("reachability")
long = pytest.mark.long


def test_every_pair_of_the_atlas_and_the_small_trees():
    rng = random.Random(0)
    for graph in (*atlas(), *small_trees()):
        check_every_pair(reachability, directed_at_random(graph, rng))


@pytest.mark.parametrize("n", [60, pytest.param(300, marks=long)])
@pytest.mark.parametrize("variant", ["landmarks", "theorem-4.1", "theorem-4.2"])
def test_every_pair_of_a_random_digraph(variant, n):
    graph = nx.gnp_random_graph(n, 1.5 / n, seed=1, directed=True)
    labels = check_every_pair(reachability, graph, variant=variant)
    assert len(set(labels.values())) == nx.number_strongly_connected_components(graph) < n


def test_two_thousand_wordnet_nouns(test_data):
    nouns = wordnet_nouns(test_data)
    labels = check_sampled_pairs(reachability, nouns)
    assert len(labels) == 2000 and longest(labels) <= 170
    related = [(noun, hypernym) for noun in list(nouns)[::20] for hypernym in nx.descendants(nouns, noun)]
    check_pairs(reachability, nouns, labels, [*related, *(pair[::-1] for pair in related)])


@long
def test_every_wordnet_noun_with_all_its_hypernyms_both_ways(test_data):
    nouns = wordnet_nouns(test_data)
    closure = nx.transitive_closure_dag(nouns)
    labels = check_sampled_pairs(reachability, closure)
    check_pairs(reachability, closure, labels, closure.reverse().edges)


@pytest.mark.parametrize(
    "kind", [kind if kind == "random" else pytest.param(kind, marks=long) for kind in ORDERS]
)
def test_a_thousand_vertices_take_less_than_moon(kind):
    assert longest(check_random_pairs(reachability, ORDERS[kind](1000), 300)) <= 370


def test_it_never_exceeds_moon_by_more_than_a_bit():
    for n in (1, 2, 10, 50, 100, 150):
        moon = longest(schemes.get("moon").encode(nx.empty_graph(n)))
        assert longest(reachability.encode(two_dimensional(n))) <= moon + 1


def test_memory_depends_on_the_components_alone():
    assert longest(reachability.encode(nx.cycle_graph(3000, nx.DiGraph), memory_limit=10**6)) == 2
    with pytest.raises(schemes.TooLarge, match="quadratic memory"):
        reachability.encode(nx.path_graph(3000, nx.DiGraph), memory_limit=10**6)


def test_a_fresh_process_decodes_without_numpy_or_networkx():
    graph = nx.gnp_random_graph(200, 0.007, seed=3, directed=True)
    labels = reachability.encode(graph)
    pairs = list(itertools.product(range(0, 200, 8), repeat=2))
    program = (
        "import json, sys; sys.modules.update(numpy=None, networkx=None); from sumlabel import schemes;"
        "print(json.dumps([schemes.get('reachability').decode(*pair) for pair in json.load(sys.stdin)]))"
    )
    asked = json.dumps([(labels[u], labels[v]) for u, v in pairs])
    answers = subprocess.check_output([sys.executable, "-c", program], input=asked, text=True)
    assert json.loads(answers) == [nx.has_path(graph, u, v) for u, v in pairs]
