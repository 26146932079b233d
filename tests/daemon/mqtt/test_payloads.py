"""Payloads as gateways, scripts and C programs send them."""

import json

import msgpack
import paho.mqtt.client as paho
import pytest

from support.brokers import needs_mosquitto
from support.mqtt import Peer, arrivals, ask, exact_labels, full_disk, stored_labels, wait_for_vertices
from support.streams import random_stream


def lines(messages, end="\n"):
    return "".join(json.dumps(each) + end for each in messages).encode()


FORMS = {
    "array": lambda messages: json.dumps(messages).encode(),
    "indented array": lambda messages: b"\xef\xbb\xbf\n" + json.dumps(messages, indent=2).encode() + b"\0",
    "msgpack array": msgpack.packb,
    "lines": lines,
    "Windows lines": lambda messages: b"\xef\xbb\xbf" + lines(messages, "\r\n\r\n") + b"\0\0\0",
}


@pytest.fixture
def daemon(broker, make_daemon):
    return make_daemon("--mqtt", broker.url)


@pytest.fixture
def peer(broker, daemon):
    with Peer(broker, "errors") as peer:
        yield peer


def test_each_message_of_a_payload_has_its_own_turn_and_reply(peer):
    for name, form in FORMS.items():
        a, b = f"a of {name}", f"b of {name}"
        messages = [
            {"vertex": a, "neighbours": []},
            {"vertex": b, "neighbours": ["nobody"]},
            {"vertex": b, "neighbours": [a]},
            {"op": "adjacent", "u": a, "v": b},
            {"op": "remove_edge", "u": a, "v": b},
            {"op": "adjacent", "u": a, "v": b},
        ]
        peer.send("write", form([{"id": at, "reply_to": peer.reply_to} | m for at, m in enumerate(messages)]))
        replies = [peer.receive() for _ in messages]
        assert [(each["id"], each["ok"]) for each in replies] == [(at, at != 1) for at in range(6)], name
        assert (replies[3]["adjacent"], replies[5]["adjacent"]) == (True, False), name
    assert peer.has_nothing_on("errors")


def test_one_message_may_have_several_lines_or_a_closing_nul(daemon, peer):
    peer.send(
        "write",
        b'{"vertex": "c", "neighbours": []}\0',
        b'{\n  "vertex": "indented",\n  "neighbours": []\n}\n',
        b'{"vertex": "wrapped", "about": {"floor": 1}\n, "neighbours": []}',
        msgpack.packb({"neighbours": [], "vertex": 0}),  # Its last byte is a NUL.
    )
    assert peer.ask("write", op="stats")["vertices"] == 4
    assert peer.has_nothing_on("errors")


def test_source_and_target_are_an_edge_unless_the_message_says_more(broker, make_daemon):
    make_daemon("--mqtt", broker.url, "--unknown-neighbours", "create")
    with Peer(broker) as peer:
        assert peer.ask("write", source="hub", target="door", note="x" * 5000)["ok"]
        assert peer.ask("query", source="door", target="hub")["adjacent"]
        assert peer.ask("write", vertex="lamp", neighbours=[], source="hub", target="lamp", note="x" * 2000)[
            "ok"
        ]
        assert not peer.ask("query", u="lamp", v="hub", source="hub", target="door", id=[1])["adjacent"]
        assert peer.ask("write", op="remove_edge", source="hub", target="door")["ok"]
        assert not peer.ask("query", u="door", v="hub")["adjacent"]
        for half in ({"source": "hub"}, {"u": "hub", "v": "lamp"}, {"source": "hub", "target": "x" * 5000}):
            assert peer.ask("write", **half)["error"]["code"] == "bad_request"
        assert "the field target" in peer.ask("write", source="hub", target=1.5)["error"]["message"]


def test_what_cannot_be_decoded_is_quoted_and_stops_no_other_line(daemon, peer):
    for payload, quoted in [
        (b"hub,door", "'hub,door'"),
        (b"{'vertex': 'caf\xc3\xa9'}", "\"{'vertex': 'caf\xe9'}\""),
        (b"\xff\xfe{\0}\0", r"'\xff\xfe{\x00}'"),
        (b"21.5", "'21.5'"),
        (b"[]", "'[]'"),
        (b'[{"vertex": "x", "neighbours": []}, 7]', '\'[{"vertex": "x", "neighbours": []}, 7]\''),
        (b"x" * 100_000, f"'{'x' * 60}'..."),
        (
            b'{"vertex": "a", "neighbours": []}\n{"vertex": \n{"vertex": "b", "neighbours": []}',
            "'{\"vertex\": '",
        ),
    ]:
        peer.send("write", payload)
        assert peer.receive("errors")["error"]["message"].endswith(f"it starts with {quoted}")
    assert peer.ask("write", op="stats")["vertices"] == 2


def test_a_payload_of_too_many_messages_is_refused_whole(daemon, peer):
    for form in (FORMS["array"], msgpack.packb, lines):
        peer.send("write", form([{"vertex": "a", "neighbours": []}] + [{}] * 100_000))
        assert peer.receive("errors")["error"]["code"] == "too_large"
    assert ask(daemon, "stats")["vertices"] == 0


@needs_mosquitto
def test_the_response_topic_gets_every_reply(broker, daemon):
    with Peer(broker, version=paho.MQTTv5) as peer:
        messages = lines(arrivals([("a", []), ("b", ["a"])]))
        peer.send("write", messages, ResponseTopic=peer.reply_to, CorrelationData=b"both")
        replies = [peer.message(), peer.message()]
    assert [(json.loads(each.payload)["label"], each.properties.CorrelationData) for each in replies] == [
        (1, b"both"),
        (5, b"both"),
    ]


@needs_mosquitto
def test_a_payload_stays_with_the_broker_until_all_of_it_is_stored(daemon, peer):
    stream = random_stream(20)
    with full_disk(daemon):
        peer.send(
            "write", lines([{"op": "stats"}, *arrivals(stream), {"op": "stats", "reply_to": peer.reply_to}])
        )
        assert peer.receive()["vertices"] == 0
        daemon.kill()
    wait_for_vertices(daemon.start(), len(stream))
    assert stored_labels(daemon, stream) == exact_labels(stream)
