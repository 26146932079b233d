"""A billion edges through one daemon, which is then killed, restarted and asked about a million pairs."""

import os
import time
from collections.abc import Iterator
from pathlib import Path

import click
import numpy
from numpy.typing import NDArray

from benchmarks.measuring import folder_bytes, print_table, running_daemon, seconds
from sumlabel_client import connect_sync
from support.daemons import Daemon
from support.wire import Wire

DEGREE = 20
ARRIVALS_A_MESSAGE = 8192
IN_FLIGHT = 4
PAIRS = 1_000_000
MOST_BYTES = 12 * 10**9

Numbers = NDArray[numpy.uint64]
_NUMBER = numpy.dtype([("kind", "u1"), ("value", ">u4")])
_ARRIVAL = numpy.dtype([("pair", "u1"), ("vertex", _NUMBER), ("list", "u1", 3), ("earlier", _NUMBER, DEGREE)])


def neighbours(vertices: Numbers) -> Numbers:
    """One in each twentieth of the earlier vertices, chosen by a hash, so that no copy of the graph is needed."""
    later, places = vertices[:, None], numpy.arange(DEGREE, dtype=numpy.uint64)
    mixed = (later * DEGREE + places) * 0x9E3779B97F4A7C15
    mixed = (mixed ^ mixed >> 32) * 0xD6E8FEB86659FD93 >> 32
    return later // DEGREE * places + (mixed * (later // DEGREE) >> 32)


def messages(start: int, stop: int) -> Iterator[bytes]:
    """NumPy writes the msgpack, since Python would take longer to make these lists than the daemon to store them."""
    for first in range(start, stop, ARRIVALS_A_MESSAGE):
        vertices = numpy.arange(first, min(first + ARRIVALS_A_MESSAGE, stop), dtype=numpy.uint64)
        rows = numpy.empty(len(vertices), _ARRIVAL)
        rows["pair"], rows["list"] = 0x92, (0xDC, 0, DEGREE)
        rows["vertex"]["kind"] = rows["earlier"]["kind"] = 0xCE
        rows["vertex"]["value"], rows["earlier"]["value"] = vertices, neighbours(vertices)
        payload = b"\x82\xa2op\xa8add_many\xa8arrivals\xdd" + len(rows).to_bytes(4) + rows.tobytes()
        yield len(payload).to_bytes(4) + payload


def load(wire: Wire, start: int, stop: int) -> None:
    waiting = 0
    for message in messages(start, stop):
        wire.send(message)
        waiting += 1
        if waiting == IN_FLIGHT:
            assert wire.receive()["errors"] == []
            waiting -= 1
    for _ in range(waiting):
        assert wire.receive()["errors"] == []


def sample(count: int) -> tuple[list[list[int]], list[bool]]:
    """Half are edges. A quarter miss one by one vertex, and a quarter are random."""
    chooser = numpy.random.default_rng(5)
    later = chooser.integers(DEGREE, count, PAIRS, numpy.uint64)
    earlier = neighbours(later)
    others = earlier[numpy.arange(PAIRS), chooser.integers(0, DEGREE, PAIRS)]
    others[1::4] += 1
    others[3::4] = chooser.integers(0, later[3::4], dtype=numpy.uint64)
    return numpy.stack([later, others], 1).tolist(), (earlier == others[:, None]).any(1).tolist()


def patient_wire(daemon: Daemon) -> Wire:
    while not daemon.log("ready"):
        assert daemon.process.poll() is None, daemon.stderr
        time.sleep(0.1)
    wire = Wire(daemon.url, "msgpack")
    wire.socket.settimeout(None)
    return wire


def processor_seconds(daemon: Daemon) -> float:
    fields = Path(f"/proc/{daemon.process.pid}/stat").read_text().split()
    return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")


def steps(daemon: Daemon, count: int) -> Iterator[tuple[str, object]]:
    """The last hundredth comes after the snapshot, so that the restart also replays a log."""
    edges, most = DEGREE * (count - DEGREE), count - count // 100
    with patient_wire(daemon) as wire:
        wire.ask("add_many", arrivals=[[vertex, []] for vertex in range(DEGREE)])
        idle = daemon.resident_bytes()
        yield "ingest, edges/s", DEGREE * most / seconds(load, wire, DEGREE, most)
        yield "the daemon's processor time, ns an edge", 1e9 * processor_seconds(daemon) / (DEGREE * most)
        yield "memory, bytes an edge", (daemon.resident_bytes() - idle) / (DEGREE * most)
        started = time.perf_counter()
        yield "snapshot, bytes an edge", wire.ask("snapshot")["size"] / (DEGREE * most)
        yield "snapshot, s", time.perf_counter() - started
        load(wire, most, count)
    peak = daemon.resident_bytes("VmHWM")
    daemon.kill()
    yield "peak memory, snapshot included, GB", peak / 1e9
    yield "disk, GB", folder_bytes(daemon.data) / 1e9
    yield "restart after the kill, s", seconds(lambda: patient_wire(daemon.start(wait=False)).close())
    yield "its processor time, s", processor_seconds(daemon)
    pairs, answers = sample(count)
    with connect_sync(daemon.url) as graph:
        stats, started = graph.stats(), time.perf_counter()
        found = graph.adjacent_many(pairs)
        yield "batched queries/s", PAIRS / (time.perf_counter() - started)
    yield "vertices", stats.vertices
    yield "edges", stats.edges
    yield f"right answers, of {PAIRS:,}", sum(one is other for one, other in zip(found, answers, strict=True))
    yield "peak memory after the restart, GB", daemon.resident_bytes("VmHWM") / 1e9
    assert (stats.vertices, stats.edges, found) == (count, edges, answers)
    assert max(peak, daemon.resident_bytes("VmHWM")) < MOST_BYTES


@click.command()
@click.option("--vertices", default=50_000_000, help=f"Each brings {DEGREE} edges.", show_default=True)
def main(vertices: int) -> None:
    """Data goes under TMPDIR, which must be a real disk."""
    with running_daemon("--strategy", "sidon", "--capacity", vertices + DEGREE) as daemon:
        print_table(["", "measured"], steps(daemon, vertices + DEGREE))


main()
