"""Transitive orientation: the order behind a comparability graph."""

from collections import defaultdict

from .._errors import OutsideClass
from .._graph import Graph
from .._rows import Rows, mask, members
from .partial_order import Order


def transitive_orientation(graph: Graph) -> Order:
    """Golumbic's algorithm, in O(m) row operations.

    Direct any edge, and all that it forces; take those edges out; repeat. The graph is a comparability
    graph exactly when no edge is ever forced both ways, and then the arcs together are transitive.
    """
    undirected = [mask(around) for around in graph.neighbours]
    above = [0] * len(graph)
    for tail in range(len(graph)):
        while undirected[tail]:
            head = undirected[tail].bit_length() - 1
            heads, tails = _implication_class(undirected, tail, head)
            if any(row & tails.get(vertex, 0) for vertex, row in heads.items()):
                raise OutsideClass(
                    "the graph is not a comparability graph, as each way along this edge forces the other",
                    graph.named([tail, head]),
                )
            for vertex, row in heads.items():
                above[vertex] |= row
            for vertex, row in (*heads.items(), *tails.items()):
                undirected[vertex] &= ~row
    # Whatever is above an element has less above it in turn.
    extension = sorted(range(len(graph)), key=lambda vertex: -above[vertex].bit_count())
    return Order.closure([members(row) for row in above], extension)


def _implication_class(rows: Rows, tail: int, head: int) -> tuple[dict[int, int], dict[int, int]]:
    """The arcs that one arc forces, as the heads of each tail and the tails of each head.

    An arc ab forces ac wherever c is adjacent to a but not to b, and likewise at b.
    """
    heads = defaultdict(int, {tail: 1 << head})
    tails = defaultdict(int, {head: 1 << tail})
    pending = [(tail, head)]
    while pending:
        a, b = pending.pop()
        differ = rows[a] ^ rows[b]
        if forced := differ & rows[a] & ~heads[a]:
            heads[a] |= forced
            for c in members(forced):
                tails[c] |= 1 << a
                pending.append((a, c))
        if forced := differ & rows[b] & ~tails[b]:
            tails[b] |= forced
            for c in members(forced):
                heads[c] |= 1 << b
                pending.append((c, b))
    return heads, tails
