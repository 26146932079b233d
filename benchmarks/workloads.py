"""The graphs that are measured. Their vertices are 0, 1, 2, ... in the order of arrival."""

import random
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias, TypeVar

from sumlabel_client.readers import read_graph

T = TypeVar("T")
Stream: TypeAlias = list[tuple[int, list[int]]]

BATCH = 5000


def attachment(count: int, degree: int = 3) -> Stream:
    """Preferential attachment: each vertex picks distinct earlier ones, in proportion to their degrees."""
    chooser, ends = random.Random(1), list[int]()
    stream: Stream = []
    for vertex in range(count):
        picked = set(range(vertex)) if vertex <= degree else set()
        while len(picked) < min(vertex, degree):
            picked.add(ends[int(chooser.random() * len(ends))])
        stream.append((vertex, list(picked)))
        ends += picked
        ends += [vertex] * len(picked)
    return stream


def uuids(count: int) -> list[str]:
    chooser = random.Random(4)
    return [str(uuid.UUID(int=chooser.getrandbits(128), version=4)) for _ in range(count)]


def from_file(path: Path) -> Stream:
    graph = read_graph(path).to_networkx()
    number = {vertex: at for at, vertex in enumerate(graph)}
    return [
        (at, [number[other] for other in graph[vertex] if number[other] < at])
        for vertex, at in number.items()
    ]


def queries(stream: Stream, count: int) -> tuple[list[tuple[int, int]], list[bool]]:
    """Pairs, of which every second is an edge and the rest are random, with their right answers."""
    chooser, pairs, answers = random.Random(2), [], []
    while len(pairs) < count:
        vertex, earlier = chooser.choice(stream)
        if vertex and (earlier or len(pairs) % 2):
            other = chooser.randrange(vertex) if len(pairs) % 2 else chooser.choice(earlier)
            pairs.append((other, vertex) if chooser.random() < 0.5 else (vertex, other))
            answers.append(other in earlier)
    return pairs, answers


def batches(items: list[T]) -> Iterator[list[T]]:
    return (items[start : start + BATCH] for start in range(0, len(items), BATCH))
