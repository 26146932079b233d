"""Tree decompositions, held as elimination orders."""

import heapq
from functools import cached_property

from ._graph import Adjacency, places, reverse

# With no limit, the chordal supergraph of a sparse graph could take quadratic memory and cubic time.
MAX_WIDTH = 128


class Elimination:
    """A chordal graph G⁺ on 0..n-1, and so a tree decomposition of each of its subgraphs.

    `later[v]` holds the neighbours of v that come after it in the order. They form a clique, and with v
    they make its bag. The bag's parent is that of the first of them.
    """

    def __init__(self, order: list[int], later: Adjacency) -> None:
        self.order = order
        self.later = later
        self._rank = places(order)

    @property
    def width(self) -> int:
        return max(map(len, self.later), default=0)

    @cached_property
    def neighbours(self) -> Adjacency:
        """The neighbours in G⁺."""
        return [heads + tails for heads, tails in zip(self.later, reverse(self.later), strict=True)]

    def separator(self, piece: set[int], counted: set[int]) -> set[int]:
        """Part of one bag, without which no component of `piece` holds over half of its `counted` vertices.

        This is Claim 2 of Bonamy, Gavoille and Pilipczuk at ε = 1/2. The piece must be connected in G⁺
        and hold a counted vertex. Takes O(p (k + log p)) for p vertices at width k.
        """
        rank = self._rank.__getitem__
        half = len(piece & counted) / 2
        weight = dict.fromkeys(piece, 0)
        children: dict[int, list[int]] = {}
        for vertex in sorted(piece, key=rank):
            weight[vertex] += vertex in counted
            if weight[vertex] > half:
                break
            parent = min((head for head in self.later[vertex] if head in piece), key=rank)
            weight[parent] += weight[vertex]
            children.setdefault(parent, []).append(vertex)
        # The rest of the bag has no edge into the subtrees below, so it can stay.
        return piece & {vertex}.union(*(self.later[child] for child in children.get(vertex, ())))


def eliminate(neighbours: Adjacency, max_width: int) -> Elimination | None:
    """Remove a vertex of least degree and join its neighbours, until none is left.

    Returns None once the width passes `max_width`. The width is the treewidth if that is at most 2, and
    otherwise may exceed it. Takes O(n k² + n k log n) at width k.
    """
    remaining = [set(adjacent) for adjacent in neighbours]
    queue = [(len(adjacent), vertex) for vertex, adjacent in enumerate(neighbours)]
    heapq.heapify(queue)
    later: dict[int, list[int]] = {}
    while queue:
        degree, vertex = heapq.heappop(queue)
        clique = remaining[vertex]
        if vertex in later or degree != len(clique):
            continue
        if degree > max_width:
            return None
        later[vertex] = sorted(clique)
        for other in clique:
            adjacent = remaining[other]
            adjacent |= clique
            adjacent -= {vertex, other}
            heapq.heappush(queue, (len(adjacent), other))
        clique.clear()
    return Elimination(list(later), [later[vertex] for vertex in range(len(neighbours))])
