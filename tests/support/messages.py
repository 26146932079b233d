"""The way of a socket's bytes through framing, decoding, the labeller and the reply, with no socket and no disk."""

import asyncio
import json
from collections.abc import Coroutine
from types import SimpleNamespace

import msgpack

from sumlabel import BadRequest, Refusal, SumGraph
from sumlabel_protocol import requests
from sumlabel_protocol.envelopes import Envelope, is_query, open_envelope, with_its_field
from sumlabel_protocol.errors import TooLarge
from sumlabel_protocol.framing import Framer
from sumlabel_protocol.replies import encode_reply
from sumlabeld.core.queries import answer
from sumlabeld.core.state import State

EXAMPLES = [
    {"op": "add", "vertex": "c", "neighbours": ["a", 7], "id": 1},
    {"op": "add", "vertex": -1, "neighbors": ["7"], "id": ["any", {"thing": 1.5}]},
    {"op": "add_many", "arrivals": [["d", ["a"]], [8, ["d", 7]], ["e", ["nobody"]], [None, []]]},
    {"op": "add_edge", "u": "a", "v": 7},
    {"op": "remove_edge", "u": "a", "v": "b"},
    {"op": "remove", "vertex": "b", "reply_to": "sumlabel/default/reply/me"},
    {"op": "set_neighbours", "vertex": "a", "neighbors": [7, "z"], "unknown_neighbours": "create", "time": 5},
    {"op": "add_edges", "edges": [["a", 7], ["a", "a"], [1]], "times": [1, "soon", None]},
    {"op": "remove_edges", "edges": [["a", "b"], ["a", None]]},
    {"op": "remove_many", "vertices": ["b", "nobody", 1.5]},
    {"op": "degree", "vertex": "a"},
    {"op": "common_neighbours", "u": "a", "v": 7},
    {"op": "vertices", "cursor": 1, "limit": 1},
    {"op": "events"},
    {"op": "read_events", "after": 0},
    {"op": "adjacent", "u": "a", "v": "b", "min_seq": 1},
    {"op": "adjacent_many", "pairs": [["a", "b"], [7, "nobody"], [1.5, []]]},
    {"op": "adjacent_labels", "labels": [1, 5]},
    {"op": "label", "vertex": 7},
    {"op": "neighbours", "vertex": "a"},
    {"op": "stats"},
    {"op": "snapshot"},
    {"op": "subscribe", "after": 0, "epoch": 0},
    {"op": "read_changes", "after": 0, "offset": 0, "limit": 100},
    {"op": "read_snapshot", "seq": 1},
    {"op": "auth", "token": "a token"},
]


def payload_of(message, encoding):
    return json.dumps(message).encode() if encoding.name == "JSON" else msgpack.packb(message)


def serve(stream, piece=None, unknown_neighbours="reject"):
    """The replies of a small graph to a stream that comes in pieces. Whatever is raised is a fault."""
    graph = SumGraph(search_limit=101, capacity=30, unknown_neighbours=unknown_neighbours)
    graph.add_many([("a", []), ("b", ["a"]), (7, ["b"])])
    graph.degree("a")  # With the index there, neighbours are answered at once.
    replies = []
    for envelope in envelopes_in(stream, piece):
        seq, outcome = graph.seq, _outcome(graph, envelope.content)
        assert graph.seq == seq or not isinstance(outcome, Refusal)
        read_back = json.loads if envelope.encoding.name == "JSON" else _unpack
        replies.append(read_back(encode_reply(envelope, outcome)))
        assert replies[-1]["ok"] != isinstance(outcome, Refusal)
    graph.check()
    return replies


def envelopes_in(stream, piece=None):
    framer, piece = Framer(), piece or len(stream) or 1
    for start in range(0, len(stream), piece):
        try:
            framer.receive(stream[start : start + piece])
        except BadRequest:
            return
        if start + piece >= len(stream):
            framer.receive_end()
        while envelope := _next_envelope(framer):
            yield envelope


def _next_envelope(framer):
    try:
        payload = framer.next_message()
    except TooLarge as refusal:
        return Envelope(framer.encoding, refusal)
    if payload is None:
        return None
    envelope = open_envelope(payload, framer.encoding)
    assert not (is_query(payload, framer.encoding) and isinstance(envelope.content, requests.Write))
    return envelope


def _unpack(reply):
    """An id may be any value, and so be one that has no Python twin in this library."""
    unpacker = msgpack.Unpacker()
    unpacker.feed(reply)
    fields = {}
    for _ in range(unpacker.read_map_header()):
        name = unpacker.unpack()
        fields[name] = unpacker.skip() if name == "id" else unpacker.unpack()
    return fields


def _outcome(graph, request):
    try:
        match request:
            case Refusal():
                return request
            case requests.Write():
                if batch := request.batch():
                    return graph._write_all(batch.op, batch.items, batch.unknown_neighbours)
                return graph._write(request.single(), request.unknown_neighbours)
            case requests.Query() if not isinstance(request, requests.ReadSnapshot):
                outcome = answer(
                    State(SimpleNamespace(labelling=graph, ledger=None, stats=graph.stats)), request
                )
                if not isinstance(outcome, Coroutine):
                    return outcome
                if isinstance(request, requests.AdjacentMany) and not request.min_seq:
                    return asyncio.run(outcome)
                outcome.close()
    except Refusal as refusal:
        return with_its_field(request, refusal)
    return {}  # The other ops need a store or a connection, and are tested on the daemon.
