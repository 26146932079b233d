"""The simple graph that a file's rows add up to."""

from collections.abc import Iterator

from sumlabel import Vertex
from sumlabel_client.readers._ids import Row
from sumlabel_client.readers._summary import Summary

# An edge is the one integer `later * _STRIDE + earlier`, of its ends' positions. The stride is odd, and
# not a power of two, so that both ends reach the low bits on which a dict hashes.
_STRIDE = 2_654_435_761
_FROM_EARLIER, _FROM_LATER, _BOTH_WAYS = 1, 2, 4


class SimpleGraph:
    """Vertices and edges in order of first appearance, with self-loops and repeats counted and dropped.

    Adding costs O(1) for each edge, and each listing O(vertices + edges).
    """

    def __init__(self, summary: Summary) -> None:
        self.vertices: list[Vertex] = []
        self._positions: dict[Vertex, int] = {}
        self._directions: dict[int, int] = {}
        self._summary = summary

    def add(self, vertex: Vertex, heads: list[Vertex]) -> list[Vertex]:
        """Add a row, and return the heads of those of its edges that are new."""
        positions, directions = self._positions, self._directions
        start = positions.get(vertex)
        if start is None:
            start = self._add_vertex(vertex)
        new = []
        for head in heads:
            end = positions.get(head)
            if end is None:
                end = self._add_vertex(head)
            if start < end:
                edge, direction = end * _STRIDE + start, _FROM_EARLIER
            elif end < start:
                edge, direction = start * _STRIDE + end, _FROM_LATER
            else:
                self._summary.self_loops += 1
                continue
            first_direction = directions.get(edge)
            if first_direction is None:
                directions[edge] = direction
                new.append(head)
                continue
            self._summary.repeats += 1
            if not first_direction & direction:
                directions[edge] = first_direction | _BOTH_WAYS
        self._summary.edges += len(new)
        return new

    def add_as_arrivals(self, vertex: Vertex, heads: list[Vertex]) -> list[Row]:
        """Add a row, and return arrivals that carry its news and name only vertices that have arrived."""
        known = len(self.vertices)
        new = self.add(vertex, heads)
        arrived = [head for head in new if self._positions[head] < known]
        own: list[Row] = [(vertex, arrived)] if arrived or self._positions[vertex] >= known else []
        return own + [(head, [vertex]) for head in new if self._positions[head] >= known]

    def arrivals(self) -> Iterator[Row]:
        """Yield each vertex once, with its neighbours among the earlier ones."""
        vertices = self.vertices
        neighbours: list[list[Vertex]] = [[] for _ in vertices]
        for edge in self._directions:
            later, earlier = divmod(edge, _STRIDE)
            neighbours[later].append(vertices[earlier])
        return zip(vertices, neighbours, strict=True)

    def edges(self, *, directed: bool = False) -> Iterator[tuple[Vertex, Vertex]]:
        """Yield each edge as first written, and if `directed` its reverse too where the file has both."""
        for edge, direction in self._directions.items():
            later, earlier = divmod(edge, _STRIDE)
            ends = self.vertices[earlier], self.vertices[later]
            tail, head = ends if direction & _FROM_EARLIER else reversed(ends)
            yield tail, head
            if directed and direction & _BOTH_WAYS:
                yield head, tail

    def _add_vertex(self, vertex: Vertex) -> int:
        position = self._positions[vertex] = len(self.vertices)
        self.vertices.append(vertex)
        self._summary.vertices += 1
        return position
