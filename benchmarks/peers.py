"""The daemon against Redis, SQLite and NetworkX, on one workload."""

import multiprocessing
import statistics
import time
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.contenders import Networkx, Redis, Sqlite, Sumlabel
from benchmarks.measuring import median_seconds, print_table, scratch, seconds
from benchmarks.workloads import Stream, batches, queries, uuids

CONTENDERS = {
    "`sidon`": partial(Sumlabel, strategy="sidon"),
    "`auto`": partial(Sumlabel, strategy="auto"),
    "Redis": Redis,
    "SQLite": Sqlite,
    "NetworkX": Networkx,
}
INGEST, BATCHED, SINGLE, MEMORY, DISK, RESTART = MEASURES = [
    "ingest, vertices/s",
    "batched queries/s",
    "single queries/s",
    "memory, bytes an edge",
    "disk, bytes an edge",
    "restart, s",
]
CEILING = "ceiling"
BATCHED_PAIRS, SINGLE_PAIRS = 100_000, 3000
REST_SECONDS = 4

Figures = dict[str, float | None]


def run(streams: Iterable[Stream], plot: Path | None, with_uuids: bool = False) -> None:
    results: dict[int, dict[str, Figures]] = {}
    for stream in streams:
        edges = sum(len(earlier) for _, earlier in stream)
        print(f"{len(stream):,} vertices, {edges:,} edges:\n", flush=True)
        pairs, answers = queries(stream, BATCHED_PAIRS)
        if with_uuids:
            stream, pairs = _renamed(stream, pairs)
        # The contenders take turns, since the speed of a shared machine drifts from minute to minute.
        rounds = [
            {name: _measure(kind, stream, edges, pairs, answers) for name, kind in CONTENDERS.items()}
            for _ in range(1 if len(stream) > 10**6 else 5 if len(stream) == 10**6 and not with_uuids else 3)
        ]
        found = results[len(stream)] = {
            name: _medians([each[name] for each in rounds]) for name in CONTENDERS
        }
        rows = ([measure, *(found[name][measure] for name in CONTENDERS)] for measure in MEASURES)
        print_table(["", *CONTENDERS, "`sidon` / Redis"], ([*row, row[1] / row[3]] for row in rows))
        print(f"`redis-benchmark -P 1000`: {found['Redis'][CEILING]:,.0f} queries/s.\n", flush=True)
    if plot is not None:
        _draw(results, plot)


def _renamed(stream: Stream, pairs: list[tuple[int, int]]) -> tuple[Any, Any]:
    """The UUIDs rise with the numbers, so that the peers still find an edge under its greater end."""
    ids = sorted(uuids(len(stream)))
    arrivals = [(ids[vertex], [ids[other] for other in earlier]) for vertex, earlier in stream]
    return arrivals, [(ids[u], ids[v]) for u, v in pairs]


def _medians(rounds: list[Figures]) -> Figures:
    return {
        key: value and statistics.median(each[key] for each in rounds) for key, value in rounds[0].items()
    }


def _measure(kind: Callable[[Path], Any], *workload: Any) -> Figures:
    """In a process of its own, so that no contender inherits the heap of another."""
    ours, theirs = multiprocessing.Pipe()
    with scratch() as home:
        fork = multiprocessing.get_context("fork")
        child = fork.Process(target=lambda: theirs.send(_exercise(kind(home), *workload)))
        child.start()
        child.join()
    if child.exitcode:
        raise SystemExit(child.exitcode)
    return ours.recv()


def _exercise(
    contender: Any, stream: Stream, edges: int, pairs: list[tuple[int, int]], answers: list[bool]
) -> Figures:
    found: Figures = dict.fromkeys(MEASURES)
    parts, asked = list(batches(stream)), list(batches(pairs))
    single = pairs[:SINGLE_PAIRS]
    # After a fork, whoever first counts a reference to an object pays for copying its page.
    deque((other for _, earlier in stream for other in earlier), maxlen=0)
    deque((vertex for pair in pairs for vertex in pair), maxlen=0)
    contender.start()
    try:
        time.sleep(REST_SECONDS)
        idle = contender.memory()
        found[INGEST] = len(stream) / seconds(lambda: [contender.add_many(part) for part in parts])
        disk = contender.disk()
        found[DISK] = disk and disk / edges
        time.sleep(REST_SECONDS)
        found[MEMORY] = idle and (contender.memory() - idle) / edges
        assert [answer for part in asked for answer in contender.adjacent_many(part)] == answers
        found[BATCHED] = len(pairs) / median_seconds(
            lambda: [contender.adjacent_many(part) for part in asked]
        )
        found[SINGLE] = len(single) / median_seconds(lambda: [contender.adjacent(u, v) for u, v in single])
        if isinstance(contender, Redis):
            found[CEILING] = contender.ceiling(max(pairs[0]), min(pairs[0]))
        if disk:
            contender.stop()
            found[RESTART] = seconds(lambda: (contender.start(), contender.adjacent(*pairs[0])))
            assert contender.adjacent_many(asked[0]) == answers[: len(asked[0])]
    finally:
        contender.stop()
    return found


def _draw(results: dict[int, dict[str, Figures]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 6), layout="constrained")
    shown = [INGEST, BATCHED, SINGLE, MEMORY, DISK, RESTART]
    for measure, axes in zip(shown, figure.subplots(2, 3, sharex=True).flat, strict=True):
        for index, name in enumerate(CONTENDERS):
            label = f"sumlabel, {name.strip('`')}" if "`" in name else name
            values = [found[name][measure] for found in results.values()]
            axes.loglog(
                list(results), values, "o-" if "`" in name else "s--", color=f"C{index}", label=label, ms=4
            )
        axes.set_title(f"{measure} ({'more' if '/s' in measure else 'less'} is better)", fontsize=10)
        axes.grid(alpha=0.3)
    figure.supxlabel("vertices", fontsize=10)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    figure.savefig(path, dpi=90)
