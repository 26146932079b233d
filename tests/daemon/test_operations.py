"""Each operation and each kind of bad input, on a socket of the real daemon."""

import socket
from itertools import count
from unittest.mock import ANY

import msgpack
import pytest

from support.sockets import ANY_PORT, ask, assert_hung_up, assert_refused, running, start_long_search, url_of
from support.wire import Wire

fresh = (f"vertex {number}" for number in count())


@pytest.fixture(scope="module")
def shared():
    """It holds the path a - b - c."""
    with running("--listen", ANY_PORT) as daemon:
        ask(daemon.url, "add_many", arrivals=[["a", []], ["b", ["a"]], ["c", ["b"]]])
        yield daemon


@pytest.fixture(params=["json", "msgpack"])
def wire(request, shared):
    with Wire(shared.url, request.param) as wire:
        yield wire


@pytest.mark.parametrize("scheme", ["unix", "tcp"])
@pytest.mark.parametrize("encoding", ["json", "msgpack"])
def test_every_op_has_exactly_its_shape(make_daemon, scheme, encoding):
    size = {"vertices": 4, "edges": 3, "isolates": 3, "max_label": 17, "phase": "search", "switch_seq": None}
    conversation = [
        ("add", {"vertex": 1, "neighbours": []}, {"seq": 1, "label": 1, "isolates": [], "duplicate": False}),
        (
            "add",
            {"vertex": 2, "neighbors": [1, 1]},
            {"seq": 2, "label": 5, "isolates": [6], "duplicate": False},
        ),
        ("add", {"vertex": 2, "neighbours": [1]}, {"seq": 2, "label": 5, "isolates": [], "duplicate": True}),
        ("add_many", {"arrivals": [[3, [2]], [4, [3]]]}, {"seq": 3, "labels": [9, 17], "errors": []}),
        ("stats", {"timestamp": 1.5}, {"seq": 3, "epoch": ANY, **size}),
        ("adjacent", {"u": 1, "v": 2}, {"adjacent": True}),
        ("adjacent", {"u": 1, "v": 1}, {"adjacent": False}),
        ("adjacent_many", {"pairs": [[2, 1], [1, 3], [1, 9]]}, {"adjacent": [True, False, None]}),
        ("adjacent_labels", {"labels": [9, 17]}, {"adjacent": True}),
        ("label", {"vertex": 4, "min_seq": 3}, {"label": 17}),
        ("neighbours", {"vertex": 2}, {"neighbours": [1, 3]}),
        ("neighbors", {"vertex": 1}, {"neighbours": [2]}),
        ("add_edge", {"u": 1, "v": 4}, {"seq": 4, "duplicate": False}),
        ("add_edge", {"u": 4, "v": 1}, {"seq": 4, "duplicate": True}),
        ("remove_edge", {"u": 1, "v": 4}, {"seq": 5, "duplicate": False}),
        ("remove_edge", {"u": 1, "v": 4}, {"seq": 5, "duplicate": True}),
        ("remove", {"vertex": 4}, {"seq": 6, "duplicate": False}),
        ("remove", {"vertex": 4}, {"seq": 6, "duplicate": True}),
        ("auth", {"token": "none is needed"}, {"access": "read-write"}),
        (
            "read_changes",
            {"after": 6},
            {"seq": 6, "epoch": ANY, "size": 1, "data": "kA==" if encoding == "json" else b"\x90"},
        ),
        ("read_snapshot", {}, {"seq": 0, "size": 0, "data": "" if encoding == "json" else b""}),
    ]
    with Wire(url_of(make_daemon("--listen", ANY_PORT), scheme), encoding) as wire:
        for number, (op, fields, reply) in enumerate(conversation):
            assert wire.ask(op, id=number, **fields) == {"ok": True, "id": number, **reply}
        assert_refused(wire.ask("adjacent_labels", labels=[9, 17]), "unknown_label", "17")
        snapshot = wire.ask("snapshot")
        assert snapshot == {"ok": True, "seq": 6, "size": wire.ask("read_snapshot")["size"]}
        subscribed = wire.ask("subscribe", after=5)
        assert subscribed == {"ok": True, "seq": 6, "epoch": subscribed["epoch"]}
        gone = {"seq": 6, "edges": 2, "retired": [4], "dropped": [26], "epoch": subscribed["epoch"]}
        assert wire.receive() == gone | {"switch": None, "vertices": [], "labels": [], "isolates": []}


BAD_INPUT = [
    ({}, "bad_request", "op is missing"),
    ({"op": "drop"}, "bad_request", "'drop'"),
    ({"op": ["add"]}, "bad_request", "field op"),
    ({"op": "add", "vertex": "x"}, "bad_request", "neighbours", "'x'"),
    ({"op": "add", "neighbours": []}, "bad_request", "vertex"),
    ({"op": "add", "vertex": "x", "neighbours": "a"}, "bad_request", "field neighbours", "'x'"),
    ({"op": "add", "vertex": "x", "neighbours": ["a", None]}, "bad_request", "neighbours[1]"),
    ({"op": "add", "vertex": "x", "neighbours": ["a", ""]}, "bad_request", "''"),
    ({"op": "add", "vertex": "x", "neighbours": ["a"], "neighbors": []}, "bad_request", "neighbors"),
    *[
        ({"op": "add", "vertex": bad, "neighbours": []}, "bad_request", "field vertex")
        for bad in (True, 1.0, None, "", [1], {}, "x" * 1025, "é" * 513)
    ],
    ({"op": "add", "vertex": "x", "neighbours": ["a", "nobody"]}, "unknown_neighbour", "'x'", "'nobody'"),
    ({"op": "add", "vertex": 7, "neighbours": ["7"]}, "self_loop", "7"),
    ({"op": "add", "vertex": "c", "neighbours": ["a"]}, "conflict", "'c'", "'a'"),
    ({"op": "add_many", "arrivals": {}}, "bad_request", "field arrivals"),
    ({"op": "add_edge", "u": "a", "v": "a"}, "self_loop", "'a'"),
    ({"op": "add_edge", "u": "a", "v": "nobody"}, "unknown_vertex", "'nobody'"),
    ({"op": "remove_edge", "u": "a"}, "bad_request", "field v"),
    ({"op": "remove", "vertex": False}, "bad_request", "field vertex"),
    ({"op": "adjacent", "u": "nobody", "v": "a"}, "unknown_vertex", "'nobody'"),
    ({"op": "adjacent", "u": "a", "v": ""}, "bad_request", "field v"),
    ({"op": "adjacent_many", "pairs": None}, "bad_request", "field pairs"),
    ({"op": "adjacent_labels", "labels": [1]}, "bad_request", "field labels"),
    ({"op": "adjacent_labels", "labels": [1, "5"]}, "bad_request", "labels[1]"),
    *[
        ({"op": "adjacent_labels", "labels": [1, bad]}, "unknown_label", str(bad))
        for bad in (6, -3, 2**64 - 3)
    ],
    ({"op": "label", "vertex": "\x1b[2J"}, "unknown_vertex", r"'\x1b[2J'"),
    ({"op": "neighbours", "vertex": "nobody"}, "unknown_vertex", "'nobody'"),
    ({"op": "stats", "min_seq": -1}, "bad_request", "field min_seq"),
    ({"op": "stats", "id": "x" * 1100}, "bad_request", "field id"),
    ({"op": "subscribe", "after": "0"}, "bad_request", "field after"),
    ({"op": "subscribe", "after": 2**63 - 1}, "history_gone", str(2**63 - 1)),
    ({"op": "read_changes", "after": 0, "limit": 0}, "bad_request", "field limit"),
    ({"op": "read_changes", "after": 1, "epoch": 1}, "history_gone", "snapshot"),
    ({"op": "read_snapshot", "seq": 2**63 - 1, "offset": 2**63 - 1}, "history_gone", "snapshot"),
    ({"op": "auth"}, "bad_request", "token"),
]
BAD_BYTES = {
    "json": [
        *[b"{", b"[1]", b"null", b"{} {}", b'{"op": "\xff"}', b'{"op": "label", "vertex": "\\ud800"}'],
        *[b'{"op": "label", "vertex": %s}' % bad for bad in (b"NaN", b"1e999", b"9" * 5000, b"%d" % 2**64)],
        b'{"op": "label", "vertex": %d}' % (-(2**63) - 1),
        b'{"op": "stats", "deep": ' + b"[" * 50_000 + b"]" * 50_000 + b"}",
    ],
    "msgpack": [
        *[b"", b"\xc1", b"\x90", b"\x81\xa2op", b"\x80\x80", b"\x81\x80\x80", b"\x81\xa2op\xa1\xff"],
        b"\x81\xa1x\xdd\xff\xff\xff\xff",
        b"\x81\xa1x" + b"\x91" * 50_000 + b"\xc0",
        *[
            msgpack.packb({"op": "label", "vertex": bad})
            for bad in (b"a", msgpack.ExtType(1, b""), msgpack.Timestamp(0), msgpack.Timestamp(2**62))
        ],
    ],
}


def test_bad_input_is_named_changes_nothing_and_leaves_the_connection_open(wire):
    before = wire.ask("stats")
    for message, code, *words in BAD_INPUT:
        wire.send(message)
        assert_refused(wire.receive(), code, *words)
    for payload in BAD_BYTES[wire.encoding]:
        wire.send(payload + b"\n" if wire.encoding == "json" else len(payload).to_bytes(4) + payload)
        assert_refused(wire.receive(), "bad_request")
    assert wire.ask("stats") == before


def test_an_arrival_past_the_search_limit_is_refused_as_full(make_daemon):
    with Wire(make_daemon("--strategy", "increment", "--search-limit", 5).url) as wire:
        assert wire.ask("add_many", arrivals=[[1, []], [2, [1]]])["labels"] == [1, 5]
        assert_refused(wire.ask("add", vertex="third", neighbours=[]), "full", "'third'", "search-limit")
        assert wire.ask("stats")["vertices"] == 2


def test_bad_items_do_not_stop_a_batch(wire):
    one, two = next(fresh), next(fresh)
    bad = [["x", ["nobody"]], ["x", ["x"]], ["c", ["a"]], [True, []], ["x", "a"], ["x"], None]
    reply = wire.ask("add_many", arrivals=[[one, []], *bad, [two, [one]]])
    assert [label is not None for label in reply["labels"]] == [True, *[False] * len(bad), True]
    codes = ["unknown_neighbour", "self_loop", "conflict", *["bad_request"] * 4]
    assert [(error["index"], error["code"]) for error in reply["errors"]] == list(enumerate(codes, 1))
    assert all(error.keys() == {"index", "code", "message"} for error in reply["errors"])

    reply = wire.ask("adjacent_many", pairs=[[one, two], ["a", "x"], ["a"], ["a", 1.5], "ab", ["a", "c"]])
    assert reply["adjacent"] == [True, None, None, None, None, False]
    assert [error["index"] for error in reply["errors"]] == [2, 3, 4]


def test_an_integer_is_its_decimal_text_and_ids_come_back_as_first_given(wire):
    hub = next(fresh)
    numbers = [7, "8", -(2**63), 2**63 - 1, 2**63, 2**64 - 1]
    texts = ["007", "+7", "7.0", " 7", "-0", str(2**64), "x" * 1024, "é" * 512, "a\0\n"]
    wire.ask("add_many", arrivals=[[vertex, []] for vertex in numbers + texts])
    other_form = [int(vertex) if isinstance(vertex, str) else str(vertex) for vertex in numbers]
    assert len(wire.ask("add", vertex=hub, neighbours=other_form + texts)["isolates"]) > 0
    assert wire.ask("neighbours", vertex=hub)["neighbours"] == numbers + texts


def test_any_id_is_echoed_in_a_refusal_too(wire):
    for given in (0, "", False, 1.5, 2**64 - 1, ["a", {"b": None}]):
        assert wire.ask("stats", id=given)["id"] == given == wire.ask("no such op", id=given)["id"]
    assert "id" not in wire.ask("stats")


def test_pipelined_requests_take_effect_and_are_answered_in_order(wire):
    vertex = next(fresh)
    round_trip = [
        ({"op": "add", "vertex": vertex, "neighbours": ["a"]}, "duplicate", False),
        ({"op": "neighbours", "vertex": vertex}, "neighbours", ["a"]),
        ({"op": "remove_edge", "u": vertex, "v": "a"}, "duplicate", False),
        ({"op": "nonsense"}, "ok", False),
        ({"op": "adjacent", "u": vertex, "v": "a"}, "adjacent", False),
        ({"op": "remove", "vertex": vertex}, "duplicate", False),
        ({"op": "label", "vertex": vertex}, "ok", False),
    ] * 10
    wire.send(*(request | {"id": number} for number, (request, *_) in enumerate(round_trip)))
    for number, (_, field, value) in enumerate(round_trip):
        reply = wire.receive()
        assert (reply["id"], reply[field]) == (number, value)


def test_a_query_waits_for_its_min_seq(wire, shared):
    vertex = next(fresh)
    wire.send({"op": "label", "vertex": vertex, "min_seq": wire.ask("stats")["seq"] + 1})
    label = ask(shared.url, "add", vertex=vertex, neighbours=[])["label"]
    assert wire.receive() == {"ok": True, "label": label}


def test_a_message_may_come_byte_by_byte(wire):
    for byte in wire.frame({"op": "label", "vertex": "b"}):
        wire.send(bytes([byte]))
    assert wire.receive() == {"ok": True, "label": 5}


@pytest.mark.parametrize("scheme", ["unix", "tcp"])
def test_a_client_that_has_finished_sending_gets_all_its_replies(shared, scheme):
    with Wire(url_of(shared, scheme)) as wire:
        writes = [{"op": "add", "vertex": next(fresh), "neighbours": []} for _ in range(50)]
        wire.send(b"\xef\xbb\xbf", *writes, b'{"op": "label", "vertex": "b"}')
        wire.socket.shutdown(socket.SHUT_WR)
        replies = list(iter(wire.receive, None))
    assert [reply["ok"] for reply in replies] == [True] * 51
    assert replies[-1]["label"] == 5


def test_an_http_request_is_refused_and_its_body_is_not_carried_out(shared):
    with Wire(url_of(shared, "tcp")) as wire:
        wire.send(b"POST / HTTP/1.1\r\nHost: localhost\r\n\r\n", {"op": "remove", "vertex": "a"})
        assert_hung_up(wire, "bad_request", "JSON", "msgpack")
    assert ask(shared.url, "label", vertex="a")["label"] == 1


def test_queries_and_other_writers_are_served_during_a_long_search(make_daemon):
    daemon = make_daemon("--strategy", "increment", "--search-limit", 2**30)
    with Wire(daemon.url, "msgpack") as searching, Wire(daemon.url) as other:
        start_long_search(searching, daemon.url)
        assert other.ask("adjacent", u=0, v=1)["adjacent"]
        assert other.ask("adjacent_many", pairs=[[0, 1]] * 1000)["adjacent"] == [True] * 1000
        assert other.ask("add", vertex="other", neighbours=[0])["ok"]
        assert other.ask("stats")["vertices"] < 45_000
