"""The daemon's peak memory under the worst loads known. With -s, each prints what docs/performance.md reports."""

import resource
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import msgspec
import pytest

from support.daemons import wait_until
from support.sockets import MIB, ask, long_ids, metric
from support.wire import Wire

pytestmark = pytest.mark.long

# For each: the request, the field that is filled, the msgpack item that fills it, and the most MiB allowed.
MESSAGES = {
    "nested maps in an ignored field": ({"op": "stats"}, "other", b"\x81\xa0" * 20 + b"\x80", 150),
    "nested lists in place of pairs": ({"op": "adjacent_many"}, "pairs", b"\x91" * 20 + b"\x90", 600),
    "2 million pairs": ({"op": "adjacent_many"}, "pairs", b"\x92\xa2ab\xa2cd", 600),
    "5.6 million neighbours": ({"op": "add", "vertex": 1}, "neighbours", b"\xa2ab", 600),
    "2 million refused arrivals": ({"op": "add_many"}, "arrivals", b"\x92\xa2ab\x91\xa2cd", 1300),
}


@pytest.fixture
def daemon(make_daemon):
    resource.setrlimit(resource.RLIMIT_NOFILE, (1200, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
    return make_daemon("--strategy", "sidon", "--metrics", 0)


def assert_peak(daemon, load, most):
    peak = daemon.resident_bytes("VmHWM") // MIB
    print(f"\n{load}: {peak} MiB")
    assert ask(daemon.url, "stats")["ok"]
    assert peak <= most


def filled(request, field, item, size=16 * MIB):
    count = (size - 100) // len(item)
    count = min(count, 2_000_000) if field in ("arrivals", "pairs") else count
    payload = msgspec.msgpack.encode(
        request | {field: msgspec.Raw(b"\xdd" + count.to_bytes(4) + item * count)}
    )
    return len(payload).to_bytes(4) + payload


def exchange(daemon, message):
    """Read the reply without decoding it. A daemon that has no room may hang up instead."""
    with Wire(daemon.url, "msgpack") as wire, suppress(ConnectionError):
        wire.socket.settimeout(None)
        wire.send(message)
        with wire.socket.makefile("rb") as replies:
            replies.read(int.from_bytes(replies.read(4)))


@pytest.mark.parametrize("load", MESSAGES)
def test_one_message_of_16_mib(daemon, load):
    *message, most = MESSAGES[load]
    exchange(daemon, filled(*message))
    assert_peak(daemon, load, most)


@pytest.mark.timeout(900)
def test_sixteen_of_the_worst_at_once(daemon):
    message = filled(*MESSAGES["2 million refused arrivals"][:-1])
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(exchange, [daemon] * 16, [message] * 16))
    assert_peak(daemon, "16 clients, each with 2 million refused arrivals", 2048)


@pytest.mark.parametrize(
    ("load", "sent", "most"),
    [
        ("that each ask once", b'{"op": "stats"}\n', 80),
        ("that each stop 1 MiB into a message", b"{" * MIB, 300),
        ("that each leave a reply of 1 MB unread", b'{"op": "neighbours", "vertex": "hub"}\n', 300),
    ],
    ids=["asking", "half-sent", "unread"],
)
def test_a_thousand_connections(daemon, load, sent, most):
    arrivals = long_ids(1000)
    ask(daemon.url, "add_many", arrivals=[*arrivals, ["hub", [vertex for vertex, _ in arrivals]]])
    with ExitStack() as stack:
        for _ in range(1000):
            with suppress(ConnectionError):
                stack.enter_context(Wire(daemon.url)).send(sent)
        ask(daemon.url, "neighbours", vertex="hub")
        assert_peak(daemon, f"1,000 connections {load}", most)


def test_a_subscriber_that_reads_nothing(daemon):
    """The same vertex comes and goes, so the graph stays small while 20 MB of changes go by."""
    ((vertex, _),) = long_ids(1)
    with Wire(daemon.url) as subscriber, Wire(daemon.url) as writer:
        subscriber.ask("subscribe")
        for _ in range(100):
            writer.send(
                *[{"op": "add", "vertex": vertex, "neighbours": []}, {"op": "remove", "vertex": vertex}] * 100
            )
            assert all(writer.receive()["ok"] for _ in range(200))
    wait_until(lambda: metric(daemon, "connections") == 0)
    assert_peak(daemon, "a subscriber that reads none of 20 MB of changes", 100)
