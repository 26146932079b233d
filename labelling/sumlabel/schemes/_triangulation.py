"""A triangulated plane graph, with a breadth-first tree and the tree of faces that is dual to it."""

from collections.abc import Iterator

from ._graph import NONE, Adjacency


def darts(face: int) -> range:
    """The three sides of a face, in order around it. Dart d belongs to face d // 3."""
    return range(3 * face, 3 * face + 3)


class Triangulation:
    """A connected plane graph with at least one edge, in which every face has been made a triangle.

    Each face of another length gets a new vertex, numbered after the graph's own and joined to every corner.
    That may double an edge, so edges are held as darts: dart d leaves `tail[d]`, and `twin[d]` runs the
    other way. `layer` is the distance from the root, and `up[v]` is the dart from v to its parent.
    Takes O(n).
    """

    def __init__(self, rotation: Adjacency, root: int) -> None:
        self.root = root
        self.tail: list[int] = []
        self.twin: list[int] = []
        self._triangulate(rotation)
        size = max(self.tail) + 1
        self.layer = [NONE] * size
        self.up = [NONE] * size
        self._search()

    def head(self, dart: int) -> int:
        return self.tail[self.twin[dart]]

    def in_tree(self, dart: int) -> bool:
        twin = self.twin[dart]
        return self.up[self.tail[dart]] == dart or self.up[self.tail[twin]] == twin

    def ancestors(self, vertex: int) -> Iterator[int]:
        """The vertex, its parent, and so on up to the root."""
        yield vertex
        while vertex != self.root:
            vertex = self.head(self.up[vertex])
            yield vertex

    def _triangulate(self, rotation: Adjacency) -> None:
        tail, twin = self.tail, self.twin
        dart_of: dict[tuple[int, int], int] = {}
        centre = len(rotation)
        for walk in _faces(rotation):
            start = len(tail)
            if len(walk) == 3:
                dart_of.update(zip(walk, darts(start // 3), strict=True))
                tail += [u for u, _ in walk]
                twin += [NONE] * 3
                continue
            span = 3 * len(walk)
            for offset, (u, v) in zip(range(0, span, 3), walk, strict=True):
                dart_of[u, v] = start + offset
                tail += (u, v, centre)
                twin += (NONE, start + (offset + 5) % span, start + (offset - 2) % span)
            centre += 1
        for (u, v), dart in dart_of.items():
            twin[dart] = dart_of[v, u]

    def _search(self) -> None:
        tail, twin, layer = self.tail, self.twin, self.layer
        layer[self.root] = 0
        queue = [tail.index(self.root)]
        for first in queue:
            dart = first
            while True:
                back = twin[dart]
                if layer[tail[back]] == NONE:
                    layer[tail[back]] = layer[tail[dart]] + 1
                    self.up[tail[back]] = back
                    queue.append(back)
                # The dart that follows the twin around its face is the next one out of this vertex.
                dart = back - 2 if back % 3 == 2 else back + 1
                if dart == first:
                    break


def _faces(rotation: Adjacency) -> Iterator[list[tuple[int, int]]]:
    """The walk around each face, as directed edges."""
    following = {
        (around[place - 1], vertex): (vertex, other)
        for vertex, around in enumerate(rotation)
        for place, other in enumerate(around)
    }
    while following:
        first, edge = following.popitem()
        walk = [first]
        while edge != first:
            walk.append(edge)
            edge = following.pop(edge)
        yield walk


class Cotree:
    """The faces, joined across the edges that the breadth-first tree leaves out. They form a tree.

    It is rooted at face 0, and `order` is a preorder. Takes O(n) to build.
    """

    def __init__(self, plane: Triangulation) -> None:
        count = len(plane.tail) // 3
        self._twin = plane.twin
        self._up = [NONE] * count
        self.parent = [0] * count
        self.order: list[int] = []
        self._start = [0] * count
        pending = [0]
        while pending:
            face = pending.pop()
            self._start[face] = len(self.order)
            self.order.append(face)
            for dart in darts(face):
                if dart != self._up[face] and not plane.in_tree(dart):
                    child = plane.twin[dart] // 3
                    self._up[child], self.parent[child] = plane.twin[dart], face
                    pending.append(child)
        self._size = self.totals([1] * count)
        self._jump = self._jumps()

    def totals(self, weights: list[int]) -> list[int]:
        """The weight of each face's subtree."""
        totals = list(weights)
        for face in self.order[:0:-1]:
            totals[self.parent[face]] += totals[face]
        return totals

    def towards(self, face: int, other: int) -> int:
        """The side of `face` through which the path to another face leaves."""
        for dart in darts(face):
            across = self._twin[dart]
            if self._up[across // 3] == across and self._above(across // 3, other):
                return dart
        return self._up[face]

    def median(self, a: int, b: int, c: int) -> int:
        """The face where the paths between three faces meet. Takes O(log n)."""
        # Two of the three common ancestors are equal, and the median is the third.
        return self._common_ancestor(a, b) ^ self._common_ancestor(b, c) ^ self._common_ancestor(a, c)

    def _above(self, face: int, other: int) -> bool:
        return 0 <= self._start[other] - self._start[face] < self._size[face]

    def _common_ancestor(self, face: int, other: int) -> int:
        while not self._above(face, other):
            jump = self._jump[face]
            face = self.parent[face] if self._above(jump, other) else jump
        return face

    def _jumps(self) -> list[int]:
        """Myers's skew-binary pointers: one for each face, and any ancestor is O(log n) steps away."""
        jump = [0] * len(self.order)
        depth = [0] * len(self.order)
        for face in self.order[1:]:
            parent = self.parent[face]
            depth[face] = depth[parent] + 1
            near, far = jump[parent], jump[jump[parent]]
            jump[face] = far if depth[parent] - depth[near] == depth[near] - depth[far] else parent
        return jump
