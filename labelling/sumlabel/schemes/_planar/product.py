"""Labels for a subgraph of H ⊠ P ⊠ K₃, all but the layer (Lemma 6 of Bonamy, Gavoille and Pilipczuk).

A label is the vertex's slot, an adjacency code for each tripod that it lists, and the treewidth label of
those tripods: its own, then those parents in which it has a neighbour. A code has a bit for each slot in
the layer before, the same layer and the layer after. The caller stores the layer in its own way.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from .._addresses import Address, read_addresses, write_addresses
from .._bits import Reader, fixed, width
from .._elimination import Elimination
from .._errors import BadLabel
from .._graph import Adjacency
from .bidecomposition import bidecompose
from .tripods import LEGS, Product

_SLOT_BITS = width(LEGS)
_CODE_BITS = 3 * LEGS
_COUNT_BITS = 2


class ProductLabel(NamedTuple):
    tripod: Address
    slot: int
    codes: dict[Address, int]


def write_product_labels(
    product: Product, neighbours: Adjacency, strip: Mapping[int, int], short: Iterable[int] = ()
) -> dict[int, str]:
    """Label the vertices that `strip` maps, and record the edges within each strip. A label must come last.

    Every strip has its own copy of the tripods that it meets (Claim 7), and all copies are placed in one
    bidecomposition. The `short` vertices get labels of log |short| + O(log log n) bits.
    """
    cells = sorted({(product.tripod[vertex], place) for vertex, place in strip.items()})
    copies = {cell: copy for copy, cell in enumerate(cells)}
    parents = [
        [copies[parent, place] for parent in product.parents[tripod] if (parent, place) in copies]
        for tripod, place in cells
    ]
    copy_of = {vertex: copies[product.tripod[vertex], place] for vertex, place in strip.items()}

    def codes_of(vertex: int) -> dict[int, int]:
        own = copy_of[vertex]
        codes = {own: 0}
        for other in neighbours[vertex]:
            if strip.get(other) == strip[vertex] and (copy := copy_of[other]) <= own:
                step = product.layer[other] - product.layer[vertex]
                codes[copy] = codes.get(copy, 0) | _bit(step, product.slot[other])
        return codes

    codes = {vertex: codes_of(vertex) for vertex in strip}
    newest_first = list(reversed(range(len(cells))))
    shallow = {copy for vertex in short for copy in codes[vertex]}
    addresses = bidecompose(Elimination(newest_first, parents), shallow)
    return {vertex: _write(product.slot[vertex], codes[vertex], addresses) for vertex in strip}


def _write(slot: int, codes: dict[int, int], addresses: list[Address]) -> str:
    return (
        fixed(slot, _SLOT_BITS)
        + fixed(len(codes) - 1, _COUNT_BITS)
        + "".join(fixed(code, _CODE_BITS) for code in codes.values())
        + write_addresses([addresses[copy] for copy in codes])
    )


def read_product_label(reader: Reader) -> ProductLabel:
    slot = reader.fixed(_SLOT_BITS)
    codes = [reader.fixed(_CODE_BITS) for _ in range(reader.fixed(_COUNT_BITS) + 1)]
    tripods = read_addresses(reader)
    if slot >= LEGS or len(codes) != len(tripods):
        raise BadLabel("a label describes no place in a product")
    return ProductLabel(tripods[0], slot, dict(zip(tripods, codes, strict=True)))


def joined(u: ProductLabel, v: ProductLabel, step: int) -> bool:
    """Whether u and v are adjacent, given that v lies `step` layers after u."""
    return abs(step) <= 1 and (_records(u, v, step) or _records(v, u, -step))


def _records(u: ProductLabel, v: ProductLabel, step: int) -> bool:
    return bool(u.codes.get(v.tripod, 0) & _bit(step, v.slot))


def _bit(step: int, slot: int) -> int:
    return 1 << (step + 1) * LEGS + slot
