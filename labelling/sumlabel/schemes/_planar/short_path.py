"""Planar graphs of small diameter: Lemma 6 and Remark 2 of Bonamy, Gavoille and Pilipczuk.

A label is the vertex's layer in a product structure, then its label in the product. With d layers, at
most one more than the diameter, that is log n + log d + O(log log n) bits. No diameter is refused.
The q vertices of the option `short` get log q in place of log n, and `embedding` is as for `planar`.

The paper embeds in H ⊠ P with H of treewidth 8. This uses H ⊠ P ⊠ K₃ with H of treewidth 3, so that a
label lists four tripods at most, and it leaves out those where the vertex has no neighbour.
"""

from collections.abc import Hashable, Iterable

from .._bits import Reader, fixed, gamma, width
from .._errors import BadLabel
from .._graph import Graph
from .._scheme import Scheme
from .embedding import Embedding, product_of
from .product import joined, read_product_label, write_product_labels


def encode(graph: Graph, *, embedding: Embedding | None = None, short: Iterable[Hashable] = ()) -> list[str]:
    chosen = graph.numbered(short)
    product = product_of(graph, embedding)
    labels = write_product_labels(product, graph.neighbours, dict.fromkeys(range(len(graph)), 0), chosen)
    bits = width(max(product.layer) + 1)
    return [gamma(bits) + fixed(layer, bits) + labels[vertex] for vertex, layer in enumerate(product.layer)]


def decode(a: str, b: str) -> bool:
    u, v = Reader(a), Reader(b)
    bits = u.gamma()
    if v.gamma() != bits:
        raise BadLabel("their layers differ in width")
    step = v.fixed(bits) - u.fixed(bits)
    return joined(read_product_label(u), read_product_label(v), step)


SCHEME = Scheme(
    name="short-path",
    graphs="planar graphs, and any graph with its embedding in a product",
    bound="log n + log d + O(log log n) at diameter d",
    encoder=encode,
    decoder=decode,
)
