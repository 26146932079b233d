"""Publish a million-edge list beside `networkx.read_edgelist`, and pipe ten million edges.

Each reading has a process of its own, so that none inherits a heap.
"""

import multiprocessing
import random
import statistics
import subprocess
import time
from functools import partial
from pathlib import Path

import networkx as nx

from benchmarks.measuring import print_table, resident_bytes, running_daemon, scratch, seconds
from sumlabel_client import connect_sync
from sumlabel_client.readers import read_graph
from support.daemons import BIN

VERTICES, EDGES, ROUNDS = 200_000, 1_000_000, 3


def write_edge_list(path: Path) -> None:
    chance = random.Random(1)
    edges: dict[tuple[int, ...], None] = {}
    while len(edges) < EDGES:
        edges[tuple(sorted(chance.sample(range(VERTICES), 2)))] = None
    path.write_text("".join(f"{tail} {head}\n" for tail, head in edges))


def with_networkx(path: Path) -> float:
    start = time.perf_counter()
    graph = nx.read_edgelist(path)
    took = time.perf_counter() - start
    assert graph.number_of_edges() == EDGES
    return took


def with_read_graph(path: Path) -> float:
    start = time.perf_counter()
    assert sum(len(neighbours) for _, neighbours in read_graph(path).arrivals()) == EDGES
    return time.perf_counter() - start


def with_publish(strategy: str, path: Path) -> float:
    """From the start of the command to its end, when all is on disk."""
    with running_daemon("--strategy", strategy) as daemon, connect_sync(daemon.url) as graph:
        took = seconds(subprocess.check_output, [BIN / "sumlabel", "--connect", daemon.url, "publish", path])
        assert graph.stats().edges == EDGES
    return took


READERS = {
    "`networkx.read_edgelist`": with_networkx,
    "`read_graph`, and every arrival": with_read_graph,
    "`publish`, under `sidon`": partial(with_publish, "sidon"),
    "`publish`, under `auto`": partial(with_publish, "auto"),
}


def compare_readers() -> None:
    times: dict[str, list[float]] = {name: [] for name in READERS}
    with scratch() as folder, multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        write_edge_list(folder / "edges.txt")
        for _ in range(ROUNDS):
            for name, reader in READERS.items():
                times[name].append(pool.apply(reader, (folder / "edges.txt",)))
    medians = list(map(statistics.median, times.values()))
    rows = [(name, median, median / medians[0]) for name, median in zip(times, medians, strict=True)]
    print_table(["a million edges", "seconds", "ratio"], rows)


def pipe_edges() -> None:
    """Each edge is new: the vertices stand in a ring, and each round joins them to others further on."""
    rows = []
    with running_daemon("--strategy", "sidon") as daemon, connect_sync(daemon.url) as graph:
        command = [BIN / "sumlabel", "--connect", daemon.url, "publish", "--edges", "--create", "-"]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as publisher:
            for step in range(1, 11):
                lines = (f"{at} {(at + 7919 * step) % EDGES}\n" for at in range(EDGES))
                publisher.stdin.write("".join(lines).encode())
                if step in (1, 3, 10):
                    rows.append((step * EDGES, resident_bytes(publisher.pid, "VmHWM") / 2**20))
        assert graph.stats().edges == 10 * EDGES
    print_table(["edges on a pipe", "peak MiB of `publish`"], rows)


def run() -> None:
    compare_readers()
    pipe_edges()
