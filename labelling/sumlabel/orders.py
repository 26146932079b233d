"""Orders in which a finished graph can arrive. The search's labels, and how large they get, depend on the order."""

from __future__ import annotations

import random
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from sumlabel.settings import check_choice

if TYPE_CHECKING:
    import networkx

Order: TypeAlias = Literal["file", "degeneracy", "bfs", "random"]


def ordered(graph: networkx.Graph[Any], order: Order, seed: int = 0) -> list[Any]:
    """The vertices of an undirected graph. `file` is the graph's own order, and only `random` uses the seed.

    In the order `degeneracy` no vertex has more earlier neighbours than the degeneracy, as Theorem 10 asks.
    Ties go by the graph's order of vertices, and never by that of its edges.
    """
    check_choice("order", order, Order)
    vertices = list(graph)
    if order == "random":
        random.Random(seed).shuffle(vertices)
    if order in ("file", "random"):
        return vertices
    place = {vertex: at for at, vertex in enumerate(vertices)}
    # An undirected view of a directed graph lists neighbours in an order that differs from run to run.
    neighbours = [sorted(place[other] for other in graph[vertex]) for vertex in vertices]
    places = _breadth_first(neighbours) if order == "bfs" else degeneracy_order(neighbours)[::-1]
    return [vertices[at] for at in places]


def arrivals(graph: networkx.Graph[Any], vertices: Iterable[Any]) -> Iterator[tuple[Any, list[Any]]]:
    """Each of the vertices with its neighbours among those up to it."""
    seen = set()
    for vertex in vertices:
        seen.add(vertex)
        yield vertex, [other for other in graph[vertex] if other in seen]


def width(graph: networkx.Graph[Any], vertices: Iterable[Any]) -> int:
    """The most earlier neighbours that a vertex has in this order. No order has fewer than the degeneracy."""
    return max((len(earlier) for _, earlier in arrivals(graph, vertices)), default=0)


def degeneracy_order(neighbours: list[list[int]]) -> list[int]:
    """The vertices, so that none has more later neighbours than the graph's degeneracy.

    Matula and Beck's removal of a vertex of least degree, in O(n + m).
    """
    degree = [len(adjacent) for adjacent in neighbours]
    buckets: list[list[int]] = [[] for _ in range(max(degree, default=0) + 1)]
    for vertex, count in enumerate(degree):
        buckets[count].append(vertex)
    order: list[int] = []
    least = 0
    while len(order) < len(neighbours):
        while not buckets[least]:
            least += 1
        vertex = buckets[least].pop()
        # A vertex stays behind in each bucket that it has passed through.
        if degree[vertex] != least:
            continue
        order.append(vertex)
        degree[vertex] = -1
        for other in neighbours[vertex]:
            if degree[other] > 0:
                degree[other] -= 1
                buckets[degree[other]].append(other)
        least = max(least - 1, 0)
    return order


def _breadth_first(neighbours: list[list[int]]) -> Iterator[int]:
    reached: set[int] = set()
    for root in range(len(neighbours)):
        queue = [] if root in reached else [root]
        reached.add(root)
        for vertex in queue:
            queue += [other for other in neighbours[vertex] if other not in reached]
            reached.update(neighbours[vertex])
        yield from queue
