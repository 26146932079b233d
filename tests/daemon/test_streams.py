"""Real streams, from a client through the daemon and back out of its log."""

import json

import networkx as nx
import pytest

from sumlabel_client import connect_sync
from sumlabel_client.readers import read_graph
from sumlabel_host.log.replay import replay
from support.streams import assert_decodes_to, graph_of, non_edges, read_labels, read_stream
from support.wire import Wire


def assert_exact(daemon, address, test_data, name, isolates="shared"):
    stream, expected = read_stream(test_data, name), read_labels(test_data, name, isolates)
    model = graph_of(stream)
    published = daemon.cli("publish", test_data / "vectors" / f"{name}.jsonl.gz", "--connect", address)
    assert published.returncode == 0, published.stderr
    with connect_sync(address) as graph:
        assert graph.add_many(stream).labels == expected
        assert graph.adjacent_many(model.edges) == [True] * model.number_of_edges()
        assert set(graph.adjacent_many(non_edges(model, model.number_of_edges()))) == {False}
        assert graph.stats().phase == "search"
    replayed = json.loads(daemon.cli("replay", daemon.data, "--json").stdout)
    labels = dict(zip(model, expected, strict=True))
    assert replayed["labels"] == [list(pair) for pair in labels.items()]
    assert replayed["isolates"] == sorted({labels[u] + labels[v] for u, v in model.edges})


def test_cora_gets_its_exact_labels_over_each_transport(served, test_data):
    daemon = served()
    assert_exact(daemon, daemon.address, test_data, "cora")


@pytest.mark.parametrize(
    ("name", "isolates"),
    [
        ("ego-facebook", "shared"),
        ("attachment-10k", "shared"),
        ("cora", "unique"),
        ("ego-facebook", "unique"),
    ],
)
def test_a_stream_gets_its_exact_labels_under_the_default_budget(make_daemon, test_data, name, isolates):
    daemon = make_daemon("--isolates", isolates)
    assert_exact(daemon, daemon.url, test_data, name, isolates)


@pytest.mark.parametrize(
    ("file", "vertices", "edges"),
    [
        ("vectors/hep-th-by-date.jsonl.gz", 27_770, 352_285),
        ("data/graphs/web-NotreDame.net.gz", 325_729, 1_090_108),
    ],
)
def test_a_graph_that_outgrows_the_search_decodes_exactly(daemon, test_data, file, vertices, edges):
    model = graph_of(stream := list(read_graph(test_data / file).arrivals()))
    assert (len(model), model.number_of_edges()) == (vertices, edges)
    with connect_sync(daemon.url) as graph:
        assert graph.add_many(stream).errors == []
        stats = graph.stats()
    assert stats.phase == "sidon"
    assert daemon.wait_for_log("the search has used its budget")["seq"] == stats.switch_seq
    labelling = replay(daemon.data).labelling
    assert_decodes_to(labelling, model)
    assert max(labelling.isolates()) < 2**53


def test_a_stream_of_single_edges_builds_its_graph_and_removal_leaves_nothing(make_daemon, test_data):
    lines = (test_data / "data/graphs/ca-GrQc.txt").read_text().splitlines()
    edges = [tuple(map(int, line.split())) for line in lines if not line.startswith("#")]
    model = nx.Graph((u, v) for u, v in edges if u != v)
    daemon = make_daemon("--unknown-neighbours", "create")

    replies = pipelined(daemon, [{"op": "add_edge", "u": u, "v": v} for u, v in edges])
    assert [reply["error"]["code"] for reply in replies if not reply["ok"]] == ["self_loop"] * 12
    labelling = replay(daemon.data).labelling
    assert labelling.stats().edges == 14_484
    assert_decodes_to(labelling, model)

    replies = pipelined(daemon, [{"op": "remove", "vertex": vertex} for vertex in model] + [{"op": "stats"}])
    assert not any(reply["duplicate"] for reply in replies[:-1])
    assert [replies[-1][field] for field in ("vertices", "edges", "isolates")] == [0, 0, 0]


def pipelined(daemon, requests):
    replies = []
    with Wire(daemon.url) as wire:
        for start in range(0, len(requests), 500):
            wire.send(*requests[start : start + 500])
            replies += [wire.receive() for _ in requests[start : start + 500]]
    return replies
