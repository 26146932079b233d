"""Reachability in any directed graph (Bonamy, Esperet, Groenland and Scott, Corollary 1.7).

The strong components form a partial order, and each vertex takes the `poset` label of its component. So
two vertices have one label exactly when each reaches the other, and a vertex reaches itself. Length and
memory depend on the number of components alone.

`variant` is as for `comparability`, and so is the guarantee: Moon's bound and one bit, not n/4 + o(n).
"""

from typing import cast

from .._graph import Graph
from .._scheme import Scheme
from . import comparability, poset


def encode(graph: Graph, *, variant: str = "landmarks") -> list[str]:
    label = comparability.labeller(variant)
    component = _components(graph)
    count = max(component) + 1
    successors: list[set[int]] = [set() for _ in range(count)]
    for own, heads in zip(component, graph.neighbours, strict=True):
        successors[own].update([component[head] for head in heads])
    arcs = [list(heads - {own}) for own, heads in enumerate(successors)]
    labels = label(poset.order_of(Graph(arcs, {own: own for own in range(count)}, directed=True)))
    return [labels[own] for own in component]


def _components(graph: Graph) -> list[int]:
    """The number of each vertex's strong component."""
    import networkx as nx

    digraph = cast("nx.DiGraph[int]", graph.to_networkx())
    component = [0] * len(graph)
    for number, vertices in enumerate(nx.strongly_connected_components(digraph)):
        for vertex in vertices:
            component[vertex] = number
    return component


SCHEME = Scheme(
    name="reachability",
    graphs="all directed graphs",
    bound=comparability.BOUND,
    encoder=encode,
    decoder=poset.decode,
    directed=True,
    memory=lambda graph: comparability.order_memory(max(_components(graph)) + 1),
)
