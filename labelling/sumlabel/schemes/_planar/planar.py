"""Planar graphs in 4/3 log n + O(log log n) bits: Theorem 1 of Bonamy, Gavoille and Pilipczuk.

The layers of a product structure are cut into strips of d = ⌈n^(1/3)⌉, so that the border, which is the
first and last layer of every strip, has at most 2n/d vertices. An inner vertex stores its position in the
strip and its label in the product: log d + log n bits. A border vertex stores no position (Remark 1), a
short label for its strip, and another for the edges that cross to the next strip: twice log(n/d) bits.

The paper labels the crossing edges as a graph of bounded treewidth. Here they are a product of two layers,
which has the same bound. As in `short-path`, the product is H ⊠ P ⊠ K₃ with H of treewidth 3.
With the caller's `embedding` the graph need not be planar, and the bound is 4/3 log n + O(k log log n) for H
of width k (Remark 3).
"""

from collections import Counter
from typing import NamedTuple

from .._bits import Reader, fixed, flag, gamma, width
from .._graph import Graph
from .._scheme import Scheme
from .embedding import Embedding, product_of
from .product import ProductLabel, joined, read_product_label, write_product_labels


class _Inner(NamedTuple):
    position: int
    next_to_last: bool
    within: ProductLabel


class _Border(NamedTuple):
    last: bool
    across: ProductLabel
    within: ProductLabel


def encode(graph: Graph, *, embedding: Embedding | None = None) -> list[str]:
    product = product_of(graph, embedding)
    depth = _strip_depth(len(graph))
    shift = _thinnest_border(product.layer, depth)
    places = [divmod(layer + shift, depth) for layer in product.layer]
    strips = {vertex: strip for vertex, (strip, _) in enumerate(places)}
    # The last layer of a strip and the first of the next make a strip of their own.
    border = {
        vertex: strip + (position > 0)
        for vertex, (strip, position) in enumerate(places)
        if position in (0, depth - 1)
    }
    within = write_product_labels(product, graph.neighbours, strips, short=border)
    crossing = [
        [other for other in adjacent if strips[other] != strips[vertex]]
        for vertex, adjacent in enumerate(graph.neighbours)
    ]
    across = write_product_labels(product, crossing, border)
    return [
        _prefix(position, depth, across.get(vertex)) + within[vertex]
        for vertex, (_, position) in enumerate(places)
    ]


def _strip_depth(size: int) -> int:
    depth = 3
    while depth**3 < size:
        depth += 1
    return depth


def _thinnest_border(layers: list[int], depth: int) -> int:
    """The shift of the layers that puts the fewest vertices first or last in a strip (Claim 5)."""
    sizes = Counter(layer % depth for layer in layers)
    return min(range(depth), key=lambda shift: sizes[-shift % depth] + sizes[(-shift - 1) % depth])


def _prefix(position: int, depth: int, across: str | None) -> str:
    if across is not None:
        return flag(True) + flag(position > 0) + gamma(len(across)) + across
    bits = width(depth - 1)
    return flag(False) + gamma(bits) + fixed(position, bits) + flag(position == depth - 2)


def decode(a: str, b: str) -> bool:
    u, v = _read(a), _read(b)
    if isinstance(u, _Border) and isinstance(v, _Border) and u.last != v.last:
        return joined(u.across, v.across, 1 if u.last else -1)
    step = _step(u, v)
    return step is not None and joined(u.within, v.within, step)


def _read(label: str) -> _Inner | _Border:
    reader = Reader(label)
    if reader.flag():
        last, across = reader.flag(), Reader(reader.take(reader.gamma()))
        return _Border(last, read_product_label(across), read_product_label(reader))
    return _Inner(reader.fixed(reader.gamma()), reader.flag(), read_product_label(reader))


def _step(u: _Inner | _Border, v: _Inner | _Border) -> int | None:
    """How far v's position is past u's, or None if they are far apart. Two borders must be the same one."""
    if isinstance(u, _Inner):
        return v.position - u.position if isinstance(v, _Inner) else _step_to_border(u, v)
    if isinstance(v, _Border):
        return 0
    back = _step_to_border(v, u)
    return None if back is None else -back


def _step_to_border(u: _Inner, v: _Border) -> int | None:
    if v.last:
        return 1 if u.next_to_last else None
    return -u.position


SCHEME = Scheme(
    name="planar",
    graphs="planar graphs, and any graph with its embedding in a product",
    bound="4/3 log n + O(log log n)",
    encoder=encode,
    decoder=decode,
)
