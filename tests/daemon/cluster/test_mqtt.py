"""A cluster behind a broker."""

import json
import subprocess
from contextlib import aclosing

from sumlabel import SumGraph
from sumlabel_client import connect, connect_sync
from support.brokers import needs_mosquitto
from support.clusters import labelling_of, metrics_of, writer_among
from support.daemons import wait_until
from support.mqtt import Peer
from support.proxy import Proxy
from support.streams import random_stream

pytestmark = needs_mosquitto


def answered(daemon, op):
    counts = dict(line.rsplit(" ", 1) for line in metrics_of(daemon))
    return float(counts.get(f'sumlabel_requests_total{{op="{op}"}}', 0))


def test_all_share_the_queries_and_the_next_writer_takes_the_writes_that_waited(
    make_nats, make_daemon, join, broker
):
    make_daemon("--mqtt", broker.url).stop()  # It leaves a session that is subscribed to the queries.
    daemons = join(*[[*make_nats(1).flags, "--mqtt", broker.url, "--metrics", 0]] * 2)
    writer = writer_among(daemons)
    replica = daemons[writer is daemons[0]]
    writer.wait_for_log("connected to the broker", 2)
    replica.wait_for_log("connected to the broker")
    stream = random_stream(60)
    with connect_sync(broker.url) as graph:
        added = [graph.add(*arrival) for arrival in stream[:30]]
        assert all(graph.adjacent(0, 1, min_seq=added[-1].seq) for _ in range(20))
        assert [answered(daemon, "add") for daemon in (writer, replica)] == [30, 0]
        assert [answered(daemon, "adjacent") for daemon in (writer, replica)] == [10, 10]

        writer.kill()
        message = json.dumps({"vertex": 30, "neighbours": stream[30][1]})
        publish = ["mosquitto_pub", "-h", "127.0.0.1", "-p", str(broker.port), "-q", "1", "-m", message]
        subprocess.run([*publish, "-t", "sumlabel/default/write"], check=True)
        assert graph.adjacent(0, 1)
        seq = graph.add_many(stream[31:]).seq
    assert [label for _, label in labelling_of(replica, seq).labels()] == SumGraph().add_many(stream).labels


def test_a_replica_that_has_lost_nats_takes_no_queries_until_it_is_back(make_nats, join, broker):
    nats, flags = make_nats(1), ["--mqtt", broker.url, "--metrics", 0]
    (writer,) = join([*nats.flags, *flags])
    writer.wait_for_log("connected to the broker", 2)
    with Proxy(nats.nodes[0].port) as proxy, Peer(broker) as peer:
        (replica,) = join(["--nats", f"nats://127.0.0.1:{proxy.port}", *flags])
        replica.wait_for_log("connected to the broker")
        proxy.is_refusing = True
        proxy.cut()
        wait_until(lambda: "sumlabel_broker_connected 0.0" in metrics_of(replica))
        seq = peer.ask("write", vertex="a", neighbours=[])["seq"]
        assert [peer.ask("query", op="label", vertex="a")["ok"] for _ in range(4)] == [True] * 4

        proxy.is_refusing = False
        replica.wait_for_log("connected to the broker", 2)
        assert all(peer.ask("query", op="label", vertex="a", min_seq=seq)["ok"] for _ in range(4))
        assert answered(replica, "label") == 2


async def test_a_subscription_outlives_a_replica_that_has_lost_nats_and_does_not_know_yet(
    make_nats, join, broker
):
    nats = make_nats(1)
    (writer,) = join([*nats.flags, "--mqtt", broker.url])
    writer.wait_for_log("connected to the broker", 2)
    with Proxy(nats.nodes[0].port) as proxy:
        (replica,) = join(["--nats", f"nats://127.0.0.1:{proxy.port}", "--mqtt", broker.url])
        replica.wait_for_log("connected to the broker")
        async with connect(broker.url) as graph:
            proxy.swallows_replies = True
            for vertex in "abcd":  # The two daemons take turns.
                seq = (await graph.add(vertex)).seq
                async with aclosing(graph.subscribe(seq)) as changes:
                    await graph.add(vertex.upper())
                    assert (await anext(changes)).vertices == [vertex.upper()]


def test_only_the_writer_publishes_events_and_the_next_one_goes_on(make_nats, join, broker):
    daemons = join(*[[*make_nats(1).flags, "--mqtt", broker.url, "--mqtt-events"]] * 2)
    writer = writer_among(daemons)
    writer.wait_for_log("connected to the broker", 2)
    with Peer(broker, "events") as peer, connect_sync(broker.url) as graph:
        for vertex in "ab":
            graph.add(vertex)
        assert [peer.receive("events")["added"] for _ in "ab"] == [["a"], ["b"]]
        writer.kill()
        graph.add("c")
        assert peer.receive("events")["added"] == ["c"]
