"""What streams of edits spend in the search under `auto`, against the arrivals for which its budget was set."""

import multiprocessing
import os
import random
import statistics
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import count, cycle
from pathlib import Path
from typing import Any

from benchmarks.measuring import print_table, resident_bytes
from benchmarks.workloads import Stream, from_file
from sumlabel import SumGraph
from support.streams import read_stream

Write = tuple[Any, ...]
"""The name of a method, and its arguments."""
FILES = {"ca-GrQc": "ca-GrQc.txt", "ego-Facebook": "facebook_combined.txt", "CollegeMsg": "CollegeMsg.txt.gz"}


def run() -> None:
    if not (folder := os.environ.get("SUMLABEL_TEST_DATA")):
        print("Left out: SUMLABEL_TEST_DATA does not name a folder with the streams and graphs.")
        return
    stream = read_stream(Path(folder), "attachment-10k")
    loads: dict[str, Callable[[], Iterable[Write]]] = {"attachment-10k": partial(arrivals, stream)}
    for name, file in FILES.items():
        loads[f"{name}, shuffled edges"] = shuffled(from_file(Path(folder, "data", "graphs", file))).copy
    for size in (2, 1000, 8000):
        loads[f"an edge flaps among {size:,} vertices"] = partial(flapping, stream[:size])
    for size in (100, 2000, 8000):
        loads[f"{size:,} vertices come and go"] = partial(churning, stream[:size])
    loads["5,000 vertices change their neighbours"] = partial(moving, stream[:5000])
    loads["attachment-10k, and then all its vertices go"] = partial(leaving, stream)
    rounds = [[measure(load) for load in loads.values()] for _ in range(3)]
    found = [[*map(statistics.median, zip(*each, strict=True))] for each in zip(*rounds, strict=True)]
    print_table(
        ["stream", "writes in the search", "s", "peak MB", "time, ratio", "memory, ratio"],
        (
            [name, *row, row[1] / found[0][1], row[2] / found[0][2]]
            for name, row in zip(loads, found, strict=True)
        ),
    )


def arrivals(stream: Stream) -> Iterator[Write]:
    return (("add", vertex, earlier) for vertex, earlier in stream)


def shuffled(stream: Stream) -> list[Write]:
    edges = [("add_edge", vertex, other) for vertex, earlier in stream for other in earlier]
    return random.Random(0).sample(edges, len(edges))


def flapping(stream: Stream) -> Iterator[Write]:
    yield from arrivals(stream)
    yield from cycle((name, stream[0][0], stream[-1][0]) for name in ("add_edge", "remove_edge"))


def churning(stream: Stream) -> Iterator[Write]:
    yield from arrivals(stream)
    chooser, live = random.Random(0), [vertex for vertex, _ in stream]
    for step in count():
        yield "remove", live.pop(chooser.randrange(len(live)))
        yield "add", f"new {step}", chooser.sample(live, 3)
        live.append(f"new {step}")


def moving(stream: Stream) -> Iterator[Write]:
    yield from arrivals(stream)
    chooser = random.Random(0)
    while True:
        vertex, *others = (vertex for vertex, _ in chooser.sample(stream, 4))
        yield "set_neighbours", vertex, others


def leaving(stream: Stream) -> Iterator[Write]:
    yield from arrivals(stream)
    yield from (("remove", vertex) for vertex, _ in stream)


def measure(load: Callable[[], Iterable[Write]]) -> tuple[int, float, float]:
    """In a process of its own, which has its own peak of memory."""
    ours, theirs = multiprocessing.Pipe()
    child = multiprocessing.get_context("fork").Process(target=lambda: theirs.send(until_the_switch(load())))
    child.start()
    child.join()
    if child.exitcode:
        raise SystemExit(child.exitcode)
    return ours.recv()


def until_the_switch(writes: Iterable[Write]) -> tuple[int, float, float]:
    graph, made = SumGraph(unknown_neighbours="create"), 0
    idle, started = resident_bytes(), time.process_time()
    for name, *arguments in writes:
        if graph.continuation is not None:
            break
        getattr(graph, name)(*arguments)
        made += 1
    return made, time.process_time() - started, (resident_bytes(field="VmHWM") - idle) / 1e6
