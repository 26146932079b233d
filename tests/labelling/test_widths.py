"""Numbers and tables that outgrow 16 or 32 bits. `make test-i386` runs these where a `size_t` has only 32."""

import pickle
import random
import uuid

import networkx as nx
import pytest

from sumlabel import SumGraph
from support.streams import assert_decodes_to, assert_every_pair, graph_of, random_stream

IDS = {
    "short text": lambda n: f"vertex {n}",
    "long text": lambda n: f"{n}".ljust(40 + n % 900, "x"),
    "UUID": lambda n: str(uuid.UUID(int=n * 0x9E3779B97F4A7C15F39CC0605CEDC835 % 2**128)),
    "hexadecimal": lambda n: f"a{n:05x}".ljust(6 + n % 90, "f"),
    "high bits": lambda n: n << 32,
    "negative": lambda n: -(n << 31),
    "counted": lambda n: n,
    "counted, shuffled": lambda n: n * 7919 % 12_007,
}


@pytest.mark.parametrize(
    "name", [*IDS.values(), lambda n: [*IDS.values()][n % 7](n)], ids=[*IDS, "all kinds"]
)
def test_many_ids_come_back_as_they_were_given(name):
    ids, graph = [name(n) for n in range(1, 12_001)], SumGraph(strategy="sidon")
    labels = graph.add_many([(vertex, []) for vertex in ids]).labels
    assert list(graph) == ids
    for vertex in ids[:60:3]:
        graph.remove(vertex)
    kept = [pair for at, pair in enumerate(zip(ids, labels, strict=True)) if at >= 60 or at % 3]
    for each in (graph, pickle.loads(pickle.dumps(graph))):
        assert (
            list(each.labels()) == kept == [(vertex, each.label(vertex)) for vertex in ids if vertex in each]
        )


def test_the_largest_search_limit_gives_the_same_labels():
    stream = random_stream(300)
    assert SumGraph(search_limit=2**31).add_many(stream) == SumGraph().add_many(stream)


@pytest.mark.parametrize("strategy", ["sidon", "auto"])
def test_the_largest_capacity_gives_labels_of_more_than_32_bits(strategy):
    graph = SumGraph(strategy=strategy, search_limit=99, capacity=759_250_111)
    model = graph_of(stream := random_stream(200))
    graph.add_many(stream)
    for vertex in random.Random(0).sample(range(200), 40):
        graph.remove(vertex)
        model.remove_node(vertex)
    assert graph.stats().max_label > 2**40
    for each in (graph, pickle.loads(pickle.dumps(graph))):
        assert_every_pair(each, model)
        assert_decodes_to(each, model)
        assert nx.utils.graphs_equal(nx.Graph({vertex: each.neighbours(vertex) for vertex in each}), model)
