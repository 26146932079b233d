"""What a labelling costs by the paper's measures, beside the usual ways to store a graph."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import ceil, comb, lgamma, log

from sumlabel import orders
from sumlabel.toolbox._labelled import LabelledGraph
from sumlabel.toolbox._theorems import Bound, bounds

# Up to this many edges or non-edges the binomial is exact. Beyond it, it would have millions of digits.
_EXACT_COUNTING = 10_000


@dataclass(frozen=True)
class Storage:
    """Sizes are in bits, and leave out the vertices' ids. Logarithms are to base 2, and rounded up."""

    vertices: int
    edges: int
    isolates: int
    degeneracy: int
    before_switch: int | None
    """How many vertices have searched labels, if the others are the continuation's."""
    range: int
    """The largest number less the smallest."""
    storage: int
    """Equation 1: the sum of log x over the labels and isolates. It has no room for their lengths."""
    storage_max: int
    """Every number as wide as the largest."""
    storage_range: int
    """Section 4: the smallest number, and every number as wide as the range."""
    adjacency_list: int
    """Each edge at one of its ends, and each list's length: (n + m) log n."""
    adjacency_matrix: int
    """A bit for each pair of vertices."""
    counting_bound: int
    """log C(n(n-1)/2, m): no way of storing every graph with these counts takes less."""
    bounds: list[Bound]


def storage(labelled: LabelledGraph) -> Storage:
    """Measure a sum labelling. To tell whether the theorems apply, this runs the search once more."""
    graph, numbers = labelled.graph, labelled.numbers
    n, m = len(graph), graph.number_of_edges()
    smallest, largest = min(numbers, default=1), max(numbers, default=1)
    degeneracy = orders.width(graph, orders.ordered(graph, "degeneracy"))
    storage_max = len(numbers) * _log(largest)
    return Storage(
        vertices=n,
        edges=m,
        isolates=len(labelled.isolates),
        degeneracy=degeneracy,
        before_switch=labelled.before_switch,
        range=largest - smallest,
        storage=bits(numbers),
        storage_max=storage_max,
        storage_range=len(numbers) * _log(largest - smallest) + _log(smallest),
        adjacency_list=(n + m) * _log(n),
        adjacency_matrix=comb(n, 2),
        counting_bound=_log_binomial(comb(n, 2), m),
        bounds=bounds(labelled, degeneracy, storage_max),
    )


def bits(numbers: Iterable[int]) -> int:
    """Equation 1."""
    return sum(map(_log, numbers))


def _log(number: int) -> int:
    return max(number - 1, 0).bit_length()


def _log_binomial(pairs: int, edges: int) -> int:
    if min(edges, pairs - edges) <= _EXACT_COUNTING:
        return _log(comb(pairs, edges))
    return ceil((lgamma(pairs + 1) - lgamma(edges + 1) - lgamma(pairs - edges + 1)) / log(2))
