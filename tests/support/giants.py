"""The messages of 16 MiB that cost the daemon most."""

from contextlib import suppress

import msgspec

from support.sockets import MIB
from support.wire import Wire

_NESTED_MAPS, _NESTED_LISTS = {}, []
for _ in range(20):
    _NESTED_MAPS, _NESTED_LISTS = {"": _NESTED_MAPS}, [_NESTED_LISTS]

# For each: the request, the field that is filled, and the item that fills it.
GIANTS = {
    "nested maps in an ignored field": ({"op": "stats"}, "other", _NESTED_MAPS),
    "nested lists in place of pairs": ({"op": "adjacent_many"}, "pairs", _NESTED_LISTS),
    "2 million pairs": ({"op": "adjacent_many"}, "pairs", ["ab", "cd"]),
    "5.6 million neighbours": ({"op": "add", "vertex": -1}, "neighbours", "ab"),
    "2 million refused arrivals": ({"op": "add_many"}, "arrivals", ["ab", ["cd"]]),
    "2 million malformed edges": ({"op": "add_edges"}, "edges", 1),
}


def filled(request, field, item, encoding="msgpack"):
    encode = getattr(msgspec, encoding).encode
    count = (16 * MIB - 100) // (len(encode(item)) + (encoding == "json"))
    payload = encode(request | {field: [item] * (count if field == "neighbours" else min(count, 2_000_000))})
    return payload + b"\n" if encoding == "json" else len(payload).to_bytes(4) + payload


def exchange(daemon, message):
    """Read the reply without decoding it. A daemon that has no room may hang up instead."""
    with Wire(daemon.url) as wire, suppress(ConnectionError):
        wire.socket.settimeout(None)
        wire.send(message)
        with wire.socket.makefile("rb") as replies:
            replies.readline() if message.startswith(b"{") else replies.read(int.from_bytes(replies.read(4)))
