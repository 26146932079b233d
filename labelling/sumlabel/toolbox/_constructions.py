"""The labellings that the paper gives by formula or by chance, and its best order for a path."""

from __future__ import annotations

import random
from typing import TYPE_CHECKING, Any

from sumlabel.errors import BadRequest, InvalidLabelling
from sumlabel.toolbox._check import check
from sumlabel.toolbox._labelled import LabelledGraph

if TYPE_CHECKING:
    import networkx


def exponential_matching(n: int) -> LabelledGraph:
    """Equation 2: the matching on 1..n, as (2, 3), (5, 6), (11, 12) and so on, with one isolate.

    Each edge's sum is the first label of the next edge, so labels double and storage is quadratic (Lemma 4).
    """
    _require_even(n)
    starts = [3 * 2**edge - 1 for edge in range(n // 2 + 1)]
    return _matching([(start, start + 1) for start in starts[:-1]], isolate=starts[-1])


def linear_matching(n: int) -> LabelledGraph:
    """Equation 3: the matching on 1..n, as (n, 2n-1), (n+1, 2n-2) and so on.

    Every edge has the sum 3n-1, so the labelling is exclusive, with one isolate and O(n log n) bits.
    """
    _require_even(n)
    return _matching([(n + edge, 2 * n - 1 - edge) for edge in range(n // 2)], isolate=3 * n - 1)


def disjoint_copies(labelled: LabelledGraph, copies: int) -> LabelledGraph:
    """Lemma 5: label several copies of a graph in O(copies log copies) bits. Copy j of v is (v, j), from 1.

    The copies share the original's isolates if the graph is bipartite and each edge's sum is an isolate.
    Otherwise each copy gets its own, where the lemma promises that none are added. Its method cannot do that
    in general: the sums around an odd cycle fix the cycle's labels, so copies cannot have the same sums.
    """
    import networkx

    require_count("copies", copies)
    if not (verdict := check(labelled)):
        raise InvalidLabelling(f"only a sum labelling can be copied: {verdict.violations[0]}")
    graph, labels = labelled.graph, labelled.labels
    can_share = {labels[u] + labels[w] for u, w in graph.edges} <= set(labelled.isolates)
    construct = _with_shared_isolates if can_share and networkx.is_bipartite(graph) else _with_own_isolates
    union_labels, isolates = construct(labelled, copies)
    union: networkx.Graph[Any] = networkx.Graph()
    union.add_nodes_from(union_labels)
    union.add_edges_from(((u, copy), (w, copy)) for copy in range(1, copies + 1) for u, w in graph.edges)
    return LabelledGraph(union, union_labels, isolates)


def path_order(n: int) -> list[int]:
    """Proposition 1: the order in which the search labels the path 1..n with two isolates, 4n-2 and 4n+2.

    The odd vertices go up and the even ones down. The paper names other isolates for even n, in error.
    """
    require_count("n", n)
    return [*range(1, n + 1, 2), *reversed(range(2, n + 1, 2))]


def randomised(graph: networkx.Graph[Any], seed: int = 0) -> LabelledGraph:
    """Section 5's variant: an exclusive labelling whose labels are drawn at random from 1, 5, 9, ... n^6.

    A draw has a violation with probability O(1/n^2), and is then repeated, so the result is always valid.
    Checking it takes O(n^2). Labels have 6 log n bits, twice what Theorem 8 allows the search.
    """
    chance = random.Random(seed)
    while True:
        labels = {vertex: chance.randrange(1, len(graph) ** 6 + 1, 4) for vertex in graph}
        drawn = LabelledGraph(graph, labels, sorted({labels[u] + labels[w] for u, w in graph.edges()}))
        if check(drawn):
            return drawn


def _with_shared_isolates(labelled: LabelledGraph, copies: int) -> tuple[dict[Any, int], list[int]]:
    """Section 3.3: above its own bits a label has two fields, (j, top - j) on one side and the reverse on the other.

    An isolate has (top, top), which two labels reach only from the two sides of one copy.
    """
    import networkx

    # If twice a label is an isolate, no two copies of its vertex may have fields that add up to top.
    is_doubled = not {2 * label for label in labelled.labels.values()}.isdisjoint(labelled.isolates)
    top = 2 * copies - 1 if is_doubled else copies - 1
    low = _field_above(max(labelled.numbers, default=0))
    high = low * _field_above(top)
    side = networkx.bipartite.color(labelled.graph)
    labels = {}
    for copy in range(copies):
        for vertex, label in labelled.labels.items():
            field = copy if side[vertex] else top - copy
            labels[vertex, copy + 1] = label + low * field + high * (top - field)
    return labels, [isolate + (low + high) * top for isolate in labelled.isolates]


def _with_own_isolates(labelled: LabelledGraph, copies: int) -> tuple[dict[Any, int], list[int]]:
    """Copy j has the fields (x, x*j, x*j^2) for a number x. As j^2 is strictly convex, no sum mixes copies."""
    largest = max(labelled.numbers)
    low = _field_above(largest)
    high = low * _field_above(largest * copies)
    factors = [1 + low * copy + high * copy**2 for copy in range(copies)]
    labels = {
        (vertex, copy): label * factor
        for copy, factor in enumerate(factors, 1)
        for vertex, label in labelled.labels.items()
    }
    return labels, [isolate * factor for factor in factors for isolate in labelled.isolates]


def _field_above(largest: int) -> int:
    """The unit of the next field, past a zero bit that takes the carry of an addition."""
    return 2 << largest.bit_length()


def _matching(pairs: list[tuple[int, int]], isolate: int) -> LabelledGraph:
    import networkx

    labels = dict(enumerate((label for pair in pairs for label in pair), 1))
    graph = networkx.Graph([(vertex, vertex + 1) for vertex in range(1, len(labels), 2)])
    return LabelledGraph(graph, labels, [isolate])


def _require_even(n: int) -> None:
    if type(n) is not int or n < 2 or n % 2:
        raise BadRequest(f"a matching has an even number of vertices, from 2, and not {n!r}")


def require_count(name: str, count: int) -> None:
    if type(count) is not int or count < 1:
        raise BadRequest(f"{name} must be a positive integer, not {count!r}")
