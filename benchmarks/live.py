"""A daemon in use: queries during loads, snapshots and the largest messages, and mirrors."""

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy

from benchmarks.measuring import latencies, median_seconds, print_table, running_daemon
from benchmarks.workloads import Stream, attachment, queries
from sumlabel_client import SyncGraph, connect_sync
from support.giants import GIANTS, exchange, filled
from support.streams import graph_of


def run() -> None:
    stream = attachment(10**6)
    head = ["single queries during a load", "queries", "median, ms", "99th percentile, ms", "longest, ms"]
    with running_daemon() as daemon, connect_sync(daemon.url) as graph:
        graph.add_many(stream[:2])
        loads = {
            "in the search": lambda: graph.add_many(stream[:11_000]),
            "in the continuation": lambda: graph.add_many(stream[11_000:]),
            "during snapshots": lambda: [graph.snapshot() for _ in range(3)],
        }
        print_table(head, ([name, *latencies(daemon.url, load)] for name, load in loads.items()))
        size = max(daemon.data.glob("*.snapshot")).stat().st_size
        print(f"A snapshot takes {size / graph.stats().edges:.2f} bytes an edge.")
        print(f"The daemon's memory peaked at {daemon.resident_bytes('VmHWM') / 1e6:.0f} MB.\n")
        print_table(["queries/s", "mirror", "NetworkX `has_edge`", "times as fast"], _mirror(graph, stream))


def giants() -> None:
    rows = []
    for (name, message), encoding in product(GIANTS.items(), ["msgpack", "json"]):
        with running_daemon("--strategy", "sidon") as daemon:
            longest = latencies(daemon.url, partial(exchange, daemon, filled(*message, encoding)))[-1]
            rows.append([name, encoding, daemon.resident_bytes("VmHWM") >> 20, longest])
    print_table(["one message of up to 16 MiB", "", "peak, MiB", "longest wait of a query, ms"], rows)


def _mirror(graph: SyncGraph, stream: Stream) -> Iterator[list[object]]:
    model, (pairs, answers) = graph_of(stream), queries(stream, 10**6)
    array = numpy.array(pairs)
    with graph.mirror() as mirror:
        assert mirror.adjacent_many(array).tolist() == answers
        baseline = len(pairs) / median_seconds(lambda: [model.has_edge(u, v) for u, v in pairs])
        for name, ask in {
            "one at a time": lambda: [mirror.adjacent(u, v) for u, v in pairs],
            "a NumPy array": lambda: mirror.adjacent_many(array),
        }.items():
            rate = len(pairs) / median_seconds(ask)
            yield [name, rate, baseline, rate / baseline]
