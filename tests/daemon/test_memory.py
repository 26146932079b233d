"""The daemon's peak memory under the worst loads known. With -s, each prints what docs/performance.md reports."""

import resource
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import pytest

from support.daemons import wait_until
from support.giants import GIANTS, exchange, filled
from support.sockets import MIB, ask, long_ids, metric
from support.wire import Wire

pytestmark = pytest.mark.long


@pytest.fixture
def daemon(make_daemon):
    resource.setrlimit(resource.RLIMIT_NOFILE, (1200, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
    return make_daemon("--strategy", "sidon", "--metrics", 0)


def assert_peak(daemon, load, most):
    peak = daemon.resident_bytes("VmHWM") // MIB
    print(f"\n{load}: {peak} MiB")
    assert ask(daemon.url, "stats")["ok"]
    assert peak <= most


@pytest.mark.parametrize("load", GIANTS)
def test_one_message_of_16_mib(daemon, load):
    exchange(daemon, filled(*GIANTS[load]))
    assert_peak(daemon, load, 300)


@pytest.mark.timeout(900)
def test_sixteen_of_the_worst_at_once(daemon):
    message = filled(*GIANTS["2 million refused arrivals"])
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(exchange, [daemon] * 16, [message] * 16))
    assert_peak(daemon, "16 clients, each with 2 million refused arrivals", 768)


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
