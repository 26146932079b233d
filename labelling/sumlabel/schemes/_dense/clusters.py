"""Partitions whose blocks are nearly empty or nearly complete, where the graph has such.

This stands in for the regularity lemma, whose number of parts is a tower. It is a heuristic: cut the
part whose rows vary most along their principal component, then move each vertex to the part whose
densities explain its edges best. Each partition takes O(n²) time and memory.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .._rows import Rows

Matrix = NDArray[np.float32]
Numbers = NDArray[np.intp]

_MOST_PARTS = 12
_POWER_STEPS = 20
_REFINEMENTS = 10


def partitions(rows: Rows) -> Iterator[list[list[int]]]:
    """Ever finer partitions of a graph, from the one with a single part."""
    count = len(rows)
    yield [list(range(count))]
    packed = np.frombuffer(b"".join(row.to_bytes(count // 8 + 1, "little") for row in rows), np.uint8)
    matrix = np.unpackbits(packed.reshape(count, -1), 1, count, "little").astype(np.float32)
    rng = np.random.default_rng(0)
    part_of = np.zeros(count, np.intp)
    for _ in range(1, _MOST_PARTS):
        cuts = [_cut(matrix, part, rng) for part in _parts(part_of)]
        gain, moved = max(cuts, key=lambda cut: cut[0])
        if not gain:
            return
        part_of[moved] = part_of.max() + 1
        part_of = _refined(matrix, part_of)
        yield [part.tolist() for part in _parts(part_of)]


def _parts(part_of: Numbers) -> list[Numbers]:
    return [np.flatnonzero(part_of == number) for number in np.unique(part_of)]


# BLAS can leave a floating-point flag raised by lanes that hold none of our numbers.
@np.errstate(invalid="ignore")
def _cut(matrix: Matrix, part: Numbers, rng: np.random.Generator) -> tuple[float, Numbers]:
    """The variance that the best cut along the principal component removes, and one side of that cut."""
    centred = matrix[part]
    centred -= centred.mean(axis=0)
    score = rng.standard_normal(len(part), np.float32)
    for _ in range(_POWER_STEPS):
        axis = score @ centred
        if not axis.any():
            return 0, part
        score = centred @ (axis / np.linalg.norm(axis))
    ranking = score.argsort()
    lower = np.arange(1, len(part))
    gains = score[ranking].cumsum()[:-1] ** 2 * len(part) / (lower * (len(part) - lower))
    return float(gains.max()), part[ranking[: gains.argmax() + 1]]


def _refined(matrix: Matrix, part_of: Numbers) -> Numbers:
    """Move every vertex to its likeliest part under a stochastic block model, until none moves."""
    for _ in range(_REFINEMENTS):
        numbers = np.unique(part_of)
        inside = (part_of[:, None] == numbers).astype(np.float32)
        edges = (matrix @ inside).astype(np.float64)
        pairs = inside.sum(axis=0, dtype=np.float64) - inside
        # Half an edge and half a non-edge keep the logarithms finite.
        density = (inside.T @ edges + 0.5) / (inside.T @ pairs + 1)
        likelihood = edges @ np.log(density) + (pairs - edges) @ np.log1p(-density)
        likeliest = numbers[likelihood.argmax(axis=1)]
        if (likeliest == part_of).all():
            break
        part_of = likeliest
    return part_of
