"""Rooted forests and their heavy paths, built without recursion in O(n)."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

from .._errors import OutsideClass
from .._graph import NONE, Graph, follow, tree_path


@dataclass(frozen=True)
class RootedForest:
    parent: list[int]
    order: list[int]
    """Every vertex, each after its parent."""


def root_forest(graph: Graph, preferred_roots: Iterable[int] = ()) -> RootedForest:
    """Root each tree at its first preferred root, or else its first vertex. Refuses a graph with a cycle."""
    parent = [NONE] * len(graph)
    seen = bytearray(len(graph))
    order: list[int] = []
    for root in chain(preferred_roots, range(len(graph))):
        if seen[root]:
            continue
        seen[root] = True
        tree = [root]
        for vertex in tree:
            for other in graph.neighbours[vertex]:
                if not seen[other]:
                    seen[other] = True
                    parent[other] = vertex
                    tree.append(other)
                elif other != parent[vertex]:
                    cycle = graph.named(tree_path(parent, vertex, other))
                    raise OutsideClass("the graph is not a forest, for it has a cycle", cycle)
        order += tree
    return RootedForest(parent, order)


class HeavyPaths:
    """The heavy-light decomposition of Sleator and Tarjan.

    A vertex's heavy child has the largest subtree, and its other children are light. An apex is a root or
    a light child, and starts a heavy path. A light edge at least halves the subtree, so fewer than log n
    of them lie above any vertex.
    """

    def __init__(self, forest: RootedForest) -> None:
        parent = forest.parent
        size = [1] * len(parent)
        heavy = [NONE] * len(parent)
        for vertex in reversed(forest.order):
            if (above := parent[vertex]) != NONE:
                size[above] += size[vertex]
                if heavy[above] == NONE or size[vertex] > size[heavy[above]]:
                    heavy[above] = vertex
        self.parent = parent
        self.size = size
        self.heavy = heavy
        self.apexes = [v for v in forest.order if parent[v] == NONE or heavy[parent[v]] != v]
        """Each comes after the apexes above it."""

    def path(self, apex: int) -> list[int]:
        """The heavy path from `apex` down to a leaf."""
        return list(follow(self.heavy, apex))

    def light_size(self, vertex: int) -> int:
        """The size of the vertex's subtree without that of its heavy child."""
        child = self.heavy[vertex]
        return self.size[vertex] - (0 if child == NONE else self.size[child])
