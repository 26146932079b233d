"""What the release stored opens whole, and can be written to."""

import asyncio
import json
import pickle
import shutil
from base64 import b64decode
from itertools import islice

import nats
import networkx as nx
import pytest

from release import conversation
from release.views import RECORDED, assert_holds, edges_of, recorded, view
from sumlabel import schemes
from sumlabel_client import connect_sync
from support.clusters import Nats
from support.commands import as_json

FOLDERS, CLUSTER = recorded("folders.json"), recorded("cluster.json")
PICKLES, LABELS = recorded("pickles.json"), recorded("labels.json")


def assert_serves_and_goes_on(daemon, expected):
    """Returns the labelling after some more writes."""
    state, changes = expected["state"], expected["changes"]
    vertices = [vertex for vertex, _ in state["labels"]]
    model = nx.Graph(state["edges"])
    with connect_sync(daemon.url) as graph:
        assert_holds(state, view(mirror := graph.mirror()))
        assert_holds(changes, view(list(islice(graph.subscribe(changes[0]["seq"] - 1), len(changes)))))
        added = graph.add("next", vertices[:3])
        assert added.seq == state["stats"]["seq"] + 1
        assert added.label not in {label for change in changes for label in change["labels"]}
        if "next_label" in expected:
            assert added.label == expected["next_label"]
        graph.add_edge("next", vertices[3])
        graph.remove_edge("next", vertices[0])
        mirror.wait_for(graph.remove(vertices[4]).seq, timeout=30)
    model.add_edges_from(("next", str(vertex)) for vertex in vertices[1:4])
    model.remove_nodes_from([str(vertices[4])])
    assert edges_of(mirror.edges()) == edges_of(model.edges)
    assert [line for line in daemon.log() if line["level"] != "info"] == []
    return mirror


def assert_replays_as(folder, state):
    assert as_json("verify", folder)["ok"]
    wanted = {"seq": state["stats"]["seq"], "labels": state["labels"], "isolates": state["isolates"]}
    assert_holds(wanted, as_json("replay", folder))


@pytest.mark.parametrize("name", FOLDERS)
def test_a_data_folder(make_daemon, name):
    daemon = make_daemon(start=False)
    shutil.copytree(RECORDED / "folders" / name, daemon.data)
    daemon.data.chmod(0o700)
    assert_replays_as(daemon.data, FOLDERS[name]["state"])
    later = assert_serves_and_goes_on(daemon.start(), FOLDERS[name])
    daemon.stop()
    assert_replays_as(daemon.data, view(later))


async def load_streams(url, streams):
    async with await nats.connect(url) as connection:
        for stream in streams:
            config = stream["config"]
            made = await connection.request(
                f"$JS.API.STREAM.CREATE.{config['name']}", json.dumps(config).encode(), 30
            )
            assert "error" not in json.loads(made.data)
            for subject, headers, data in stream["messages"]:
                kept = {
                    name: value for name, value in headers.items() if not name.startswith("Nats-Expected")
                }
                await connection.jetstream().publish(subject, b64decode(data), headers=kept or None)


@pytest.fixture
def server(home):
    started = Nats(home / "nats", 1).start()
    yield started
    started.kill()


@pytest.mark.parametrize("graph", CLUSTER)
def test_a_cluster_stream(server, make_daemon, graph):
    """One was written by a daemon. The other is an imported folder, whose history starts at a snapshot."""
    expected = CLUSTER[graph]
    asyncio.run(load_streams(server.urls, CLUSTER[graph]["streams"]))
    daemon = make_daemon(*server.flags, "--graph", graph, "--metrics", 0)
    today = conversation.as_a_writer(daemon)
    later = assert_serves_and_goes_on(daemon, expected)
    if released := expected.get("as_a_writer"):
        assert_holds(released["stats"], today["stats"])
        assert {line for line in released["metrics"] if "{" not in line} <= set(today["metrics"])
    with connect_sync(daemon.restart().url) as client:
        assert view(client.mirror()) == view(later)


@pytest.mark.parametrize("name", PICKLES)
def test_a_pickle(name):
    expected = PICKLES[name]
    loaded = pickle.loads(b64decode(expected["pickle"]))
    if isinstance(loaded, schemes.Scheme):
        case = next(case for key, case in LABELS.items() if key.startswith(f"{loaded.name} "))
        assert answers(loaded, case["labels"]) == case["answers"]
        labels = loaded.encode(nx.path_graph(3))
        assert loaded.decode(labels[0], labels[1]) and not loaded.decode(labels[0], labels[2])
    assert_holds(expected["view"], view(loaded))
    assert view(pickle.loads(pickle.dumps(loaded))) == view(loaded)
    if "next_labels" in expected:
        labels = loaded.add_many([("next", ["007"]), ("last", ["new"])]).labels
        assert labels == expected["next_labels"]
        loaded.check()


def answers(scheme, labels):
    return ["".join(str(int(scheme.decode(a, b))) for b in labels) for a in labels]


@pytest.mark.parametrize("case", LABELS)
def test_the_labels_of_a_scheme(case):
    assert answers(schemes.get(case.split()[0]), LABELS[case]["labels"]) == LABELS[case]["answers"]


@pytest.mark.parametrize("folder", ["search", "switch"])
@pytest.mark.parametrize("kind", ["encode.txt", "encode.json", "replay.txt", "replay.json"])
def test_a_label_file(folder, kind):
    state = FOLDERS[folder]["state"]
    graph = nx.node_link_graph(
        as_json("decode", RECORDED / "label-files" / f"{folder}.{kind}"), edges="edges"
    )
    assert set(map(str, graph)) == {str(vertex) for vertex, _ in state["labels"]}
    assert edges_of(graph.edges) == state["edges"]
