"""Plane embeddings, and the refusal of graphs that have none."""

from collections.abc import Callable, Hashable
from itertools import chain, islice

from sumlabel.orders import degeneracy_order

from ._errors import OutsideClass
from ._graph import Adjacency, Graph

_Edges = list[tuple[int, int]]

# A witness costs a planarity test for each of its edges, so it is sought among this many edges only.
_WITNESS_EDGES = 300
_APEX = -1


def plane_rotation(graph: Graph) -> Adjacency:
    """Each vertex's neighbours in clockwise order, in some drawing with no crossing. Takes O(n)."""
    import networkx as nx

    if sum(map(len, graph.neighbours)) <= 6 * len(graph):
        _, embedding = nx.check_planarity(graph.to_networkx())
        if isinstance(embedding, nx.PlanarEmbedding):
            return [list(embedding.neighbors_cw_order(vertex)) for vertex in range(len(graph))]
    raise _refusal(graph, _is_planar, "planar", "K5 or K3,3")


def require_outerplanar(graph: Graph) -> None:
    if not _is_outerplanar(list(graph.edges())):
        raise not_outerplanar(graph)


def not_outerplanar(graph: Graph) -> OutsideClass:
    return _refusal(graph, _is_outerplanar, "outerplanar", "K4 or K2,3")


def _is_planar(edges: _Edges) -> bool:
    import networkx as nx

    return nx.is_planar(nx.Graph(edges))


def _is_outerplanar(edges: _Edges) -> bool:
    """All vertices can lie on one face exactly if a new vertex can be joined to them all."""
    return _is_planar(edges + [(_APEX, vertex) for vertex in set(chain.from_iterable(edges))])


def _refusal(graph: Graph, belongs: Callable[[_Edges], bool], kind: str, obstructions: str) -> OutsideClass:
    suspects = _crowded_edges(graph)
    if belongs(suspects):
        return OutsideClass(f"the graph is not {kind}")
    ends = graph.named(chain.from_iterable(_minimal(suspects, belongs)))
    witness: list[tuple[Hashable, Hashable]] = list(zip(ends[::2], ends[1::2], strict=True))
    return OutsideClass(
        f"the graph is not {kind}, as these edges form a subdivision of {obstructions}", witness
    )


def _crowded_edges(graph: Graph) -> _Edges:
    """The first edges among the vertices that outlast all others when the least connected are removed."""
    seen: set[int] = set()

    def edges_back(vertex: int) -> _Edges:
        seen.add(vertex)
        return [(other, vertex) for other in graph.neighbours[vertex] if other in seen]

    densest_first = reversed(degeneracy_order(graph.neighbours))
    return list(islice(chain.from_iterable(map(edges_back, densest_first)), _WITNESS_EDGES))


def _minimal(edges: _Edges, belongs: Callable[[_Edges], bool]) -> _Edges:
    """A subgraph outside the class, from which no edge can be spared.

    Runs of edges are dropped before single ones, which takes far fewer tests when the result is small.
    """
    run = len(edges)
    while run > 1:
        run = (run + 1) // 2
        for start in reversed(range(0, len(edges), run)):
            if not belongs(rest := edges[:start] + edges[start + run :]):
                edges = rest
    return edges
