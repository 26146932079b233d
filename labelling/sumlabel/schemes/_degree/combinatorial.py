"""Graphs of large maximum degree Δ: Theorem 14 of Adjiashvili and Rotbart.

A vertex stores n, its id, and its out-neighbours in an Euler orientation as one number: their rank among
the sets of that size, in the combinatorial number system (Lemma 13). That saves the log r! bits which a
list of r ids spends on their order.

The paper claims a gain for (e + 1)√n < Δ ≤ n/5, but the labels are right for every Δ. It also has a case
that ranks the non-neighbours instead. That is left out: an Euler orientation has no out-degree above n/2.
"""

from math import comb

from .._bits import Reader, fixed, gamma0, width, width_field
from .._dictionaries import Ranked
from .._errors import BadLabel
from .._graph import Graph
from .._orient import euler_orientation
from .._scheme import Scheme


def encode(graph: Graph) -> list[str]:
    count = len(graph)
    bits = width(count)
    header = width_field(bits) + fixed(count - 1, bits)
    return [
        header + fixed(vertex, bits) + _ranked(heads, count)
        for vertex, heads in enumerate(euler_orientation(graph.neighbours))
    ]


def _ranked(heads: list[int], count: int) -> str:
    """What `Ranked.write` gives, without a row of n bits, which would make a sparse graph take O(n²)."""
    rank = sum(comb(head, place) for place, head in enumerate(sorted(heads), 1))
    return gamma0(len(heads)) + fixed(rank, (comb(count, len(heads)) - 1).bit_length())


def decode(a: str, b: str) -> bool:
    (u_count, u, u_heads), (v_count, v, v_heads) = _read(a), _read(b)
    if u_count != v_count:
        raise BadLabel("their graphs differ in size")
    return v in u_heads or u in v_heads


def _read(label: str) -> tuple[int, int, Ranked]:
    reader = Reader(label)
    bits = reader.width_field()
    count, vertex = reader.fixed(bits) + 1, reader.fixed(bits)
    if vertex >= count:
        raise BadLabel("an id is beyond the last vertex")
    heads = Ranked(reader, count)
    reader.end()
    return count, vertex, heads


SCHEME = Scheme(
    name="combinatorial",
    graphs="all graphs",
    bound="log C(n, ⌈Δ/2⌉) + 2 log n + O(log Δ) at maximum degree Δ",
    encoder=encode,
    decoder=decode,
)
