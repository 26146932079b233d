"""Trying several orders. No fast way to the best one is known, and Proposition 1 shows how much it matters."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, count, islice
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from sumlabel.errors import BadRequest, Full
from sumlabel.graph import SumGraph
from sumlabel.orders import Order
from sumlabel.toolbox._constructions import require_count
from sumlabel.toolbox._storage import bits

if TYPE_CHECKING:
    import networkx

Goal: TypeAlias = Literal["isolates", "bits"]
_FIXED_ORDERS: tuple[Order, ...] = ("file", "degeneracy", "bfs")


@dataclass(frozen=True)
class Best:
    """A labelling, and the order and seed with which `SumGraph.from_networkx` gives it again."""

    labelling: SumGraph
    order: Order
    seed: int


def best_of(
    graph: networkx.Graph[Any], tries: int, fewest: Goal = "bits", *, seed: int = 0, **settings: Any
) -> Best:
    """Label the graph in `tries` orders, and keep the one with the fewest isolates, or bits by Equation 1.

    The orders are file, degeneracy, bfs, and then random ones from `seed` up. A tie goes by the other measure,
    and then to the earlier try. `settings` go to SumGraph, and Full is raised only if no order fits them.
    """
    require_count("tries", tries)
    if fewest not in ("isolates", "bits"):
        raise BadRequest(f"fewest must be isolates or bits, not {fewest!r}")
    return min(_attempts(graph, tries, seed, settings), key=lambda best: _cost(best.labelling, fewest))


def _attempts(graph: networkx.Graph[Any], tries: int, seed: int, settings: dict[str, Any]) -> Iterator[Best]:
    shuffles: Iterator[tuple[Order, int]] = (("random", each) for each in count(seed))
    refused = 0
    for order, each in islice(chain(((order, seed) for order in _FIXED_ORDERS), shuffles), tries):
        try:
            yield Best(SumGraph.from_networkx(graph, order, seed=each, **settings), order, each)
        except Full:
            refused += 1
            if refused == tries:
                raise


def _cost(labelling: SumGraph, fewest: Goal) -> tuple[int, int]:
    isolates = labelling.isolates()
    size = bits(isolates) + bits(label for _, label in labelling.labels())
    return (len(isolates), size) if fewest == "isolates" else (size, len(isolates))
