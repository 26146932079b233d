"""The increment search against an independent one in C, and the shapes that could make it quadratic."""

import os
import statistics
import subprocess
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measuring import print_table, resident_bytes, seconds
from benchmarks.workloads import Stream
from sumlabel import SumGraph
from support.streams import read_labels, read_stream


def run() -> None:
    if not (folder := os.environ.get("SUMLABEL_TEST_DATA")):
        print("Left out: SUMLABEL_TEST_DATA does not name a folder with the streams and `first_fit`.")
        return
    rows = (_compare(Path(folder), name) for name in ("ego-facebook", "attachment-10k"))
    print_table(["stream", "`first_fit`, s", "sumlabel, s", "times as fast", "MB"], rows)


def _compare(folder: Path, name: str) -> list[object]:
    stream, expected = read_stream(folder, name), read_labels(folder, name)
    theirs, ours, grown = [], [], []
    for _ in range(5):
        command = [folder / "tools" / "first_fit", folder / "vectors" / f"{name}.jsonl.gz"]
        theirs.append(float(subprocess.run(command, capture_output=True, check=True).stderr.split()[-2]))
        graph = SumGraph()
        before = resident_bytes()
        ours.append(seconds(graph.add_many, stream))
        grown.append(resident_bytes() - before)
        assert [label for _, label in graph.labels()] == expected
    baseline, search = statistics.median(theirs), statistics.median(ours)
    return [name, baseline, search, baseline / search, max(grown) / 1e6]


def shapes() -> None:
    print_table(["graph, under `auto`", "vertices and edges", "s", "4 times as many", "s"], _shapes())


def _shapes() -> Iterator[list[object]]:
    for name, earlier, counts in [
        ("edgeless", lambda vertex: [], (10**6, 4 * 10**6)),
        ("star", lambda vertex: [0][:vertex], (10**6, 4 * 10**6)),
        ("path", lambda vertex: [vertex - 1][:vertex], (10**6, 4 * 10**6)),
        ("complete", lambda vertex: list(range(vertex)), (2000, 4000)),
    ]:
        row: list[object] = [name]
        for count in counts:
            stream: Stream = [(vertex, earlier(vertex)) for vertex in range(count)]
            graph = SumGraph()
            taken = seconds(graph.add_many, stream)
            row += [len(graph) + graph.stats().edges, taken]
        yield row
