"""The form in which every encoder sees its graph."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

from ._errors import BadOption, OutsideClass

if TYPE_CHECKING:
    import networkx as nx

Adjacency = list[list[int]]
"""For each vertex 0..n-1, its neighbours or its out-neighbours."""

NONE = -1
"""No vertex: the parent of a root, or the heavy child of a leaf."""


@dataclass(frozen=True)
class Graph:
    """A graph on 0..n-1 with no loops and no parallel edges. Encoders share it, and never change it."""

    neighbours: Adjacency
    """In a directed graph, the successors."""
    numbers: dict[Hashable, int]
    """The number of each of the caller's vertices, in increasing order."""
    directed: bool

    @classmethod
    def from_networkx(cls, graph: nx.Graph[Any]) -> Graph:
        """Number the vertices in the graph's own order, and merge parallel edges.

        A directed graph's loops are dropped, since every vertex reaches itself anyway.
        """
        numbers = {vertex: number for number, vertex in enumerate(graph)}
        directed = graph.is_directed()
        neighbours: Adjacency = [[] for _ in numbers]
        for vertex, adjacent in graph.adjacency():
            number = numbers[vertex]
            neighbours[number] = [numbers[other] for other in adjacent]
            if vertex in adjacent:
                if not directed:
                    raise OutsideClass("no label can say that a vertex is adjacent to itself", [vertex])
                neighbours[number].remove(number)
        return cls(neighbours, numbers, directed)

    def __len__(self) -> int:
        return len(self.neighbours)

    def edges(self) -> Iterator[tuple[int, int]]:
        """Each edge once."""
        for u, adjacent in enumerate(self.neighbours):
            yield from ((u, v) for v in adjacent if self.directed or u < v)

    def named(self, numbers: Iterable[int]) -> list[Hashable]:
        """The caller's names for these vertices, for a witness. Takes O(n)."""
        vertices = list(self.numbers)
        return [vertices[number] for number in numbers]

    def numbered(self, vertices: Iterable[Hashable]) -> list[int]:
        """The numbers of the vertices that an option names."""
        try:
            return [self.numbers[vertex] for vertex in vertices]
        except KeyError as error:
            raise BadOption(f"{error.args[0]!r} is not a vertex of the graph") from None
        except TypeError as error:
            raise BadOption(f"expected a collection of vertices: {error}") from None

    @cached_property
    def strong_components(self) -> list[int]:
        """The number of each vertex's strong component, in a directed graph."""
        import networkx as nx

        component = [0] * len(self)
        for number, vertices in enumerate(
            nx.strongly_connected_components(cast("nx.DiGraph[int]", self.to_networkx()))
        ):
            for vertex in vertices:
                component[vertex] = number
        return component

    def to_networkx(self) -> nx.Graph[int]:
        """A NetworkX copy on 0..n-1."""
        import networkx as nx

        copy: nx.Graph[int] = nx.DiGraph() if self.directed else nx.Graph()
        copy.add_nodes_from(range(len(self)))
        copy.add_edges_from(self.edges())
        return copy


def follow(successor: list[int], vertex: int) -> Iterator[int]:
    while vertex != NONE:
        yield vertex
        vertex = successor[vertex]


def tree_path(parent: list[int], u: int, v: int) -> list[int]:
    """The path from u to v in a rooted tree, which an edge between them would close to a cycle."""
    up, down = list(follow(parent, u)), list(follow(parent, v))
    common = len(set(up) & set(down))
    return up[: len(up) - common + 1] + down[: len(down) - common][::-1]


def places(order: Sequence[int]) -> list[int]:
    """Where each of 0..n-1 stands in the order."""
    return sorted(range(len(order)), key=order.__getitem__)


def reverse(heads: Adjacency) -> Adjacency:
    """The tails of the arcs into each vertex."""
    tails: Adjacency = [[] for _ in heads]
    for vertex, out in enumerate(heads):
        for head in out:
            tails[head].append(vertex)
    return tails
