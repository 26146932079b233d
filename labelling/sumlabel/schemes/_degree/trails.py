"""The Euler orientation."""

from .._graph import Adjacency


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
