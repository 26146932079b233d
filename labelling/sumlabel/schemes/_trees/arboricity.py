"""Graphs of arboricity k in k log n + O(k) bits (Alstrup, Dahlgaard and Knudsen, Theorem 3).

The paper splits the edges into k forests and joins k forest labels. Here only one forest is labelled so.
Its ids are O(n), and each vertex lists those of at most k - 1 further out-neighbours. That keeps the bound,
pays the forest scheme's large constant once, and needs an orientation in place of a matroid partition.
Encoding costs what `least_orientation` does, and O(n + m) more.

    0 in gamma0, forest label
    count in gamma0, excess in gamma0, that many ids, forest label behind a padding of zeros and a 1

Writing down the width of an id would cost log log n. The excess of the padded forest label over that width
is O(1), and with the length of the whole it gives the width.
"""

from .._bits import Reader, fixed, gamma0, width
from .._errors import BadLabel
from .._graph import NONE, Adjacency, Graph, reverse
from .._orient import least_orientation
from .._scheme import Scheme
from . import forest
from .rooted import RootedForest


def split(neighbours: Adjacency) -> tuple[RootedForest, Adjacency]:
    """A forest, and the other edges oriented with out-degree below the arboricity.

    Let p be the least possible out-degree, which is at most the arboricity. The forest grows backwards from
    the vertices that have fewer than p out-edges, and takes one from each vertex that it reaches. Those it
    misses have p each, all among themselves, which p forests could not hold: the arboricity then exceeds p.
    """
    heads = least_orientation(neighbours)
    most = max(map(len, heads))
    tails = reverse([out if len(out) == most else [] for out in heads])
    parent = [NONE] * len(heads)
    order = [vertex for vertex, out in enumerate(heads) if len(out) < most]
    for vertex in order:
        for tail in tails[vertex]:
            if parent[tail] == NONE:
                parent[tail] = vertex
                heads[tail].remove(vertex)
                order.append(tail)
    order += [vertex for vertex, out in enumerate(heads) if len(out) == most]
    return RootedForest(parent, order), heads


def encode(graph: Graph) -> list[str]:
    rooted, heads = split(graph.neighbours)
    labels, ids = forest.label_forest(rooted)
    bits = width(max(ids) + 1)
    pointers = [fixed(identifier, bits) for identifier in ids]
    return [_write([pointers[head] for head in out], label) for out, label in zip(heads, labels, strict=True)]


def _write(pointers: list[str], forest_label: str) -> str:
    if not pointers:
        return gamma0(0) + forest_label
    bits = len(pointers[0])
    padded = ("1" + forest_label).zfill(bits)
    return gamma0(len(pointers)) + gamma0(len(padded) - bits) + "".join(pointers) + padded


def decode(a: str, b: str) -> bool:
    (u_heads, u), (v_heads, v) = _read(a), _read(b)
    return v.id in u_heads or u.id in v_heads or forest.is_parent(u, v) or forest.is_parent(v, u)


def _read(label: str) -> tuple[list[int], forest.Vertex]:
    reader = Reader(label)
    count = reader.gamma0()
    if not count:
        return [], forest.read(reader)
    excess = reader.gamma0()
    bits, left_over = divmod(reader.remaining - excess, count + 1)
    if left_over:
        raise BadLabel("a label's ids differ in width")
    heads = Reader(reader.take(count * bits)).fields(bits)
    return heads, forest.read(Reader(reader.rest().lstrip("0")[1:]))


def longest(count: int, *, arboricity: int) -> int:
    # An id of a graph with over 2^(b-1) vertices has at least b bits.
    excess = max(forest.longest(1 << bits) + 1 - bits for bits in range(1, width(count) + 1))
    pointers = (arboricity - 1) * width(forest.most_ids(count))
    return len(gamma0(arboricity - 1) + gamma0(excess)) + pointers + forest.longest(count) + 1


SCHEME = Scheme(
    name="arboricity",
    graphs="all graphs",
    bound="k log n + O(k) at arboricity k",
    encoder=encode,
    decoder=decode,
    longest=longest,
)
