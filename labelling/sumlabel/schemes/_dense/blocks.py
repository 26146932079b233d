"""Labels from a partition: each pair of parts, and each part with itself, is a block of one colour.

A white block is taken to be empty and a black one complete. The pairs for which that is wrong are
exceptions, and one end of each lists the other in a ranked dictionary. A grey block is stored bit by bit:
by the bipartite scheme between two parts, and by Moon's within one. So any colouring of any partition
decodes right.

A label is the table of part sizes and colours, the vertex's position when the parts are laid end to end,
its dictionary, and its share of each grey block. With t parts, a query takes O(t) and two look-ups in
dictionaries.
"""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import accumulate, combinations_with_replacement
from typing import NamedTuple

from .._bits import WIDTH_BITS, Reader, fixed, gamma, width, width_field
from .._dictionaries import Ranked
from .._errors import BadLabel
from .._graph import places
from .._rows import Rows, block, mask, members, oriented
from . import bipartite, moon

WHITE, BLACK, GREY = "00", "01", "10"

_DENSITY_THRESHOLDS = (0, 1 / 256, 1 / 64, 1 / 16, 1 / 8, 1 / 4, 1 / 2)

Partition = list[list[int]]


class Table(NamedTuple):
    sizes: list[int]
    colours: str
    """Two bits for each block (p, q) with p ≤ q, in that order."""

    @staticmethod
    def length(parts: int, count: int) -> int:
        return len(gamma(parts)) + WIDTH_BITS + parts * width(count) + parts * (parts + 1)

    def write(self) -> str:
        bits = width(sum(self.sizes))
        sizes = "".join([fixed(size - 1, bits) for size in self.sizes])
        return gamma(len(self.sizes)) + width_field(bits) + sizes + self.colours

    @classmethod
    def read(cls, reader: Reader) -> "Table":
        parts, bits = reader.gamma(), reader.width_field()
        sizes = [size + 1 for size in Reader(reader.take(parts * bits)).fields(bits)]
        return cls(sizes, reader.take(parts * (parts + 1)))

    def colour(self, p: int, q: int) -> str:
        p, q = min(p, q), max(p, q)
        start = p * (2 * len(self.sizes) - p - 1) + 2 * q
        return self.colours[start : start + 2]

    def shares(self, p: int) -> list[int]:
        """How many bits a vertex of part p keeps of its block with each part."""
        own = self.sizes[p]
        return [
            0 if self.colour(p, q) != GREY else own // 2 if p == q else bipartite.share(own, size)
            for q, size in enumerate(self.sizes)
        ]


class Plan(NamedTuple):
    length: int
    """The length of the longest label."""
    parts: Partition
    table: Table
    listed: Rows


def tables(rows: Rows, parts: Partition) -> Iterator[Table]:
    """The distinct colourings that call a block white up to some density δ, and black from 1 - δ."""
    masks = [mask(part) for part in parts]
    densities = [
        sum([(rows[vertex] & masks[q]).bit_count() for vertex in parts[p]])
        / (len(parts[p]) * (len(parts[q]) - (p == q)) or 1)
        for p, q in combinations_with_replacement(range(len(parts)), 2)
    ]
    colourings = (
        "".join([WHITE if density <= low else BLACK if density >= 1 - low else GREY for density in densities])
        for low in _DENSITY_THRESHOLDS
    )
    return (Table([len(part) for part in parts], colours) for colours in dict.fromkeys(colourings))


def plan(rows: Rows, parts: Partition, table: Table) -> Plan:
    """Give each exception to one of its ends, and price the labels."""
    count = len(rows)
    masks = [mask(part) for part in parts]
    exceptions = [0] * count
    for p, part in enumerate(parts):
        black, grey = (
            sum([row for q, row in enumerate(masks) if table.colour(p, q) == colour])
            for colour in (BLACK, GREY)
        )
        for vertex in part:
            exceptions[vertex] = (rows[vertex] ^ black) & ~grey & ~(1 << vertex)
    listed = oriented(exceptions)
    longest = max(
        sum(table.shares(p)) + Ranked.length(size, count)
        for p, part in enumerate(parts)
        for size in {listed[vertex].bit_count() for vertex in part}
    )
    return Plan(Table.length(len(parts), count) + width(count) + longest, parts, table, listed)


def label(rows: Rows, plan: Plan) -> list[str]:
    count = len(rows)
    position = places([vertex for part in plan.parts for vertex in part])
    table = plan.table.write()
    return [
        table
        + fixed(position[vertex], width(count))
        + Ranked.write(mask(position[other] for other in members(plan.listed[vertex])), count)
        + "".join(shares)
        for vertex, shares in enumerate(_grey_shares(rows, plan))
    ]


def _grey_shares(rows: Rows, plan: Plan) -> list[list[str]]:
    """Each vertex's share of each of its grey blocks, in the order of the other part."""
    shares: list[list[str]] = [[] for _ in rows]
    for (p, left), (q, right) in combinations_with_replacement(enumerate(plan.parts), 2):
        if plan.table.colour(p, q) != GREY:
            continue
        matrix = block(rows, left, right)
        if p == q:
            for index, vertex in enumerate(left):
                shares[vertex].append(moon.half_row(matrix[index], index))
        else:
            left_shares, right_shares = bipartite.deal(matrix, len(right))
            for vertex, share in zip(left + right, left_shares + right_shares, strict=True):
                shares[vertex].append(share)
    return shares


class _Label(NamedTuple):
    position: int
    part: int
    place: int
    """The vertex's index within its part."""
    listed: Ranked
    shares: list[str]


def _read(reader: Reader, table: Table) -> _Label:
    *starts, count = accumulate(table.sizes, initial=0)
    position = reader.fixed(width(count))
    if position >= count:
        raise BadLabel("a position is past the last vertex")
    part = bisect_right(starts, position) - 1
    listed = Ranked(reader, count)
    shares = [reader.take(bits) for bits in table.shares(part)]
    reader.end()
    return _Label(position, part, position - starts[part], listed, shares)


def decode(a: str, b: str) -> bool:
    first, second = Reader(a), Reader(b)
    table = Table.read(first)
    header = a[: len(a) - first.remaining]
    if second.take(len(header)) != header:
        raise BadLabel("their tables differ")
    u, v = sorted((_read(first, table), _read(second, table)), key=lambda label: label.position)
    colour = table.colour(u.part, v.part)
    if u.position == v.position:
        return False
    if colour != GREY:
        return (colour == BLACK) != (v.position in u.listed or u.position in v.listed)
    if u.part == v.part:
        return moon.adjacent(u.place, u.shares[v.part], v.place, v.shares[u.part])
    return bipartite.adjacent(u.place, u.shares[v.part], v.place, v.shares[u.part], table.sizes[v.part])
