"""Induced-universal graphs, from schemes: Theorem 1 of Alstrup, Dahlgaard and Knudsen, after Kannan et al."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from itertools import combinations
from typing import TYPE_CHECKING, Any

from ._errors import BadLabel, BadOption, OutsideClass, TooLarge
from ._registry import get, names
from ._scheme import MEMORY_LIMIT, keywords

if TYPE_CHECKING:
    import networkx as nx

# Building a graph decodes every pair of its vertices.
_MOST_BUILT = 2048
_MOST_VERTICES = 1 << 32


class UniversalGraph:
    """A graph that holds, as an induced subgraph, every graph of the scheme's class with up to n vertices.

    Its vertices are the numbers below `size`. They stand for the strings of 1 to `bits` bits, shortest first,
    and two are adjacent if the decoder says so. Where the longest label depends on more than n, the class
    is narrowed by `arboricity=k` or `degree=Δ`.
    """

    def __init__(self, scheme: str, n: int, **limits: int) -> None:
        self.scheme = get(scheme)
        longest = self.scheme._longest
        if longest is None:
            known = ", ".join(name for name in names() if get(name)._longest)
            raise BadOption(f"{scheme} has no exact bound to make a universal graph of: choose from {known}")
        needed = keywords(longest)
        if needed != list(limits):
            raise BadOption(
                f"the universal graph of {scheme} takes {' and '.join(['n', *needed])}, and no more"
            )
        for name, value in {"n": n, **limits}.items():
            if type(value) is not int or not 1 <= value <= _MOST_VERTICES:
                raise BadOption(f"{name} must be an integer from 1 to {_MOST_VERTICES:,}, not {value!r}")
        self.n = n
        self.bits = longest(n, **limits)
        self._limits = limits

    @property
    def size(self) -> int:
        return (2 << self.bits) - 2

    def adjacent(self, u: int, v: int) -> bool:
        # On strings that no encoder gives, a decoder need not be symmetric.
        a, b = sorted((self._label(u), self._label(v)))
        try:
            return a != b and self.scheme.decode(a, b)
        except BadLabel:
            return False

    def embed(self, graph: nx.Graph[Any], *, memory_limit: int = MEMORY_LIMIT) -> dict[Hashable, int]:
        """The place of each vertex. Raises `OutsideClass` for a graph that has none."""
        if len(graph) > self.n:
            raise OutsideClass(f"the graph has {len(graph):,} vertices, and n is {self.n:,}")
        labels = self.scheme.encode(graph, memory_limit=memory_limit)
        if any(len(label) > self.bits for label in labels.values()):
            raise OutsideClass(
                f"the graph's labels pass {self.bits:,} bits, so it is not within {self._limits}"
            )
        return {vertex: int("1" + label, 2) - 2 for vertex, label in labels.items()}

    def to_networkx(self, vertices: Iterable[int] | None = None) -> nx.Graph[int]:
        """The graph itself, or the subgraph that some vertices induce. Raises `TooLarge` above 2,048 of them."""
        import networkx as nx

        chosen = sorted(set(range(min(self.size, _MOST_BUILT + 1)) if vertices is None else vertices))
        if len(chosen) > _MOST_BUILT:
            count = f"2^{self.bits + 1} - 2" if vertices is None else f"{len(chosen):,}"
            raise TooLarge(f"a universal graph is built up to {_MOST_BUILT:,} vertices, and this has {count}")
        graph: nx.Graph[int] = nx.Graph()
        graph.add_nodes_from((vertex, {"label": self._label(vertex)}) for vertex in chosen)
        graph.add_edges_from(pair for pair in combinations(chosen, 2) if self.adjacent(*pair))
        return graph

    def _label(self, vertex: int) -> str:
        if type(vertex) is not int or vertex < 0 or (vertex + 2).bit_length() > self.bits + 1:
            raise BadLabel(f"a vertex is an integer from 0 to 2^{self.bits + 1} - 3")
        return bin(vertex + 2)[3:]
