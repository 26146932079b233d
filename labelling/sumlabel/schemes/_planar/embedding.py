"""Where a product structure comes from: the caller's embedding in H ⊠ P, or else the tripods of a planar graph."""

from collections.abc import Hashable, Iterable, Mapping

from .._elimination import MAX_WIDTH, eliminate
from .._errors import BadOption
from .._graph import Graph, places
from .._planarity import plane_rotation
from .tripods import Product, product_structure, slots_in

_Place = tuple[Hashable, int]
Embedding = Mapping[Hashable, _Place] | Iterable[tuple[Hashable, _Place]]
"""For each vertex, its vertex of H and its layer. Several may share a place, as in H ⊠ P ⊠ K₃."""

# A label has three bits for each slot of each tripod that it lists.
_MOST_SLOTS = 128


def product_of(graph: Graph, embedding: Embedding | None) -> Product:
    """H is taken to have just the edges that the graph needs, and is decomposed as by `treewidth`."""
    if embedding is None:
        return product_structure(plane_rotation(graph))
    nodes, layers = _coordinates(graph, embedding)
    host: list[set[int]] = [set() for _ in range(max(nodes) + 1)]
    for u, v in graph.edges():
        if abs(layers[u] - layers[v]) > 1:
            raise BadOption(f"the embedding puts the edge {graph.named([u, v])} more than one layer apart")
        host[nodes[u]].add(nodes[v])
        host[nodes[v]].add(nodes[u])
    elimination = eliminate([sorted(around - {node}) for node, around in enumerate(host)], MAX_WIDTH)
    if elimination is None:
        raise BadOption(f"the embedding's graph H has no minimum-degree elimination of width ≤ {MAX_WIDTH}")
    # A product numbers each vertex of H after its parents, and no edge crosses an empty layer.
    oldest_first = elimination.order[::-1]
    number = places(oldest_first)
    rank = {layer: place for place, layer in enumerate(sorted(set(layers)))}
    tripods, layers = [number[node] for node in nodes], [rank[layer] for layer in layers]
    slots = slots_in(tripods, layers)
    if max(slots) >= _MOST_SLOTS:
        raise BadOption(f"the embedding has {max(slots) + 1:,} vertices in one place, and {_MOST_SLOTS} fit")
    parents = [[number[head] for head in elimination.later[node]] for node in oldest_first]
    return Product(tripods, layers, slots, parents)


def _coordinates(graph: Graph, embedding: Embedding) -> tuple[list[int], list[int]]:
    numbers: dict[Hashable, int] = {}
    try:
        given = {
            vertex: (numbers.setdefault(node, len(numbers)), layer)
            for vertex, (node, layer) in dict(embedding).items()
        }
    except (TypeError, ValueError) as error:
        raise BadOption(f"an embedding maps each vertex to a vertex of H and a layer: {error}") from None
    graph.numbered(given)
    for vertex in graph.numbers:
        if vertex not in given or type(given[vertex][1]) is not int:
            raise BadOption(f"the embedding gives {vertex!r} no integer for a layer")
    return [given[vertex][0] for vertex in graph.numbers], [given[vertex][1] for vertex in graph.numbers]
