"""Orientations of small out-degree: each edge is given to the one endpoint that will store it."""

from itertools import pairwise

from sumlabel.orders import degeneracy_order

from ._graph import Adjacency, places


def degeneracy_orientation(neighbours: Adjacency) -> Adjacency:
    """Out-neighbours with no directed cycle, and out-degree at most the degeneracy. Takes O(n + m)."""
    return forward(neighbours, degeneracy_order(neighbours))


def forward(neighbours: Adjacency, order: list[int]) -> Adjacency:
    """Each vertex's neighbours that come after it in the order."""
    place = places(order)
    return [[v for v in adjacent if place[v] > place[u]] for u, adjacent in enumerate(neighbours)]


def least_orientation(neighbours: Adjacency) -> Adjacency:
    """Out-neighbours whose largest out-degree is the least that any orientation has.

    Reversing a directed path moves one unit of out-degree from its start to its end. When no overloaded
    vertex has a path to one with room, the vertices they reach keep all their edges among themselves, and
    so prove that the limit must rise (Hakimi). Paths are found in phases, as in Dinic's flow algorithm,
    and a phase takes O(n + m) steps.
    """
    heads = degeneracy_orientation(neighbours)
    limit = _mean_degree(heads)
    while overloaded := [vertex for vertex, out in enumerate(heads) if len(out) > limit]:
        onward = _level_graph(heads, overloaded)
        if all(len(heads[vertex]) >= limit for vertex in onward):
            limit = _mean_degree([heads[vertex] for vertex in onward])
        for vertex in overloaded:
            _unload(vertex, heads, onward, limit)
    return heads


def _mean_degree(heads: Adjacency) -> int:
    """Rounded up."""
    return -(-sum(map(len, heads)) // max(1, len(heads)))


def _level_graph(heads: Adjacency, sources: list[int]) -> dict[int, list[int]]:
    """For each vertex that the sources reach, its out-neighbours that are one step further from them."""
    onward: dict[int, list[int]] = {}
    level, seen = set(sources), set(sources)
    while level:
        for vertex in level:
            onward[vertex] = [head for head in heads[vertex] if head not in seen]
        level = {head for vertex in level for head in onward[vertex]}
        seen |= level
    return onward


def _unload(source: int, heads: Adjacency, onward: dict[int, list[int]], limit: int) -> None:
    """Reverse paths from `source` to vertices with room. Each edge of `onward` is tried once."""
    path = [source]
    while path and len(heads[source]) > limit:
        end = path[-1]
        if len(heads[end]) < limit:
            for tail, head in pairwise(path):
                heads[tail].remove(head)
                heads[head].append(tail)
            path = [source]
        elif onward[end]:
            path.append(onward[end].pop())
        else:
            path.pop()


def euler_orientation(neighbours: Adjacency) -> Adjacency:
    """Out-neighbours, at most ⌈d/2⌉ of a vertex's d (Lemma 12 of Adjiashvili and Rotbart). Takes O(n + m).

    Edges point along trails, and a trail leaves a vertex as often as it enters, except at its ends. The
    paper pairs the vertices of odd degree with extra edges to get one circuit. Walking from those vertices
    first does the same: each ends one trail, and all later trails are closed.
    """
    # A dictionary is a set that gives up its members in a fixed order.
    unused = [dict.fromkeys(adjacent) for adjacent in neighbours]
    heads: Adjacency = [[] for _ in neighbours]

    def walk(vertex: int) -> None:
        while unused[vertex]:
            head, _ = unused[vertex].popitem()
            del unused[head][vertex]
            heads[vertex].append(head)
            vertex = head

    for vertex, edges in enumerate(unused):
        if len(edges) % 2:
            walk(vertex)
    for vertex in range(len(neighbours)):
        walk(vertex)
    return heads
