"""Moon's scheme for all graphs: each vertex stores half of its row of the adjacency matrix.

Let m = ⌊n/2⌋. Vertex i stores i, then its adjacency to i+1 … i+m modulo 2m+1, so exactly one end of
each pair holds its bit. The index is as wide as 2m, which lets the label's length tell m.
Encoding takes O(n²), and a query reads two indices and one bit.
"""

from .._bits import Reader, fixed, width
from .._errors import BadLabel
from .._graph import Graph
from .._rows import Rows, mask, spelt
from .._scheme import Scheme


def half_row(row: str, index: int) -> str:
    """The ⌊n/2⌋ bits that vertex `index` keeps of its row."""
    half = len(row) // 2
    return (row.ljust(2 * half + 1, "0") * 2)[index + 1 : index + 1 + half]


def adjacent(i: int, i_bits: str, j: int, j_bits: str) -> bool:
    """Whether vertices i and j, with these half rows, are adjacent."""
    half = len(i_bits)
    ahead = (j - i) % (2 * half + 1)
    if not ahead:
        return False
    return (i_bits[ahead - 1] if ahead <= half else j_bits[2 * half - ahead]) == "1"


def length(count: int) -> int:
    """The length of every label in a graph of `count` vertices."""
    return width(count | 1) + count // 2


def label(rows: Rows) -> list[str]:
    count = len(rows)
    bits = width(count | 1)
    return [fixed(index, bits) + half_row(spelt(row, count), index) for index, row in enumerate(rows)]


def encode(graph: Graph) -> list[str]:
    return label([mask(around) for around in graph.neighbours])


def decode(a: str, b: str) -> bool:
    return compare(a, b)[2]


def compare(a: str, b: str) -> tuple[int, int, bool]:
    """The indices of two vertices, and whether they are adjacent."""
    if len(a) != len(b):
        raise BadLabel("they differ in length")
    bits = _index_width(len(a))
    first, second = Reader(a), Reader(b)
    i, j = first.fixed(bits), second.fixed(bits)
    if max(i, j) > 2 * first.remaining:
        raise BadLabel("an index is past the last vertex")
    return i, j, adjacent(i, first.rest(), j, second.rest())


def _index_width(total: int) -> int:
    for bits in range(min(total, width(2 * total)), 0, -1):
        if bits == width(2 * (total - bits) + 1):
            return bits
    raise BadLabel(f"no label has {total} bits")


def memory(graph: Graph) -> int:
    return len(graph) ** 2 * 2 // 3 + 400 * len(graph)


SCHEME = Scheme(
    name="moon",
    graphs="all graphs",
    bound="⌊n/2⌋ + ⌈log(n + 1)⌉",
    encoder=encode,
    decoder=decode,
    memory=memory,
    longest=length,
)
