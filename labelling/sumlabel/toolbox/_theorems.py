"""The bounds of Theorems 3, 8 and 10, and the conditions under which the search is held to them."""

from dataclasses import dataclass
from itertools import islice
from math import floor, log2

from sumlabel import orders
from sumlabel.graph import SumGraph
from sumlabel.settings import LARGEST_SEARCH_LIMIT, IsolateMode
from sumlabel.toolbox._labelled import LabelledGraph

_ARRIVALS_A_STEP = 64


@dataclass(frozen=True)
class Bound:
    """One promise of a theorem, beside the `value` that the labelling has."""

    theorem: int
    quantity: str
    formula: str
    value: int
    limit: int | None
    """None where the theorem does not apply."""
    reason: str | None
    """Why it does not."""


def bounds(labelled: LabelledGraph, degeneracy: int, storage_max: int) -> list[Bound]:
    """Every bound, with a limit only where the theorem's conditions are met."""
    n, m, d = len(labelled.labels), labelled.graph.number_of_edges(), degeneracy
    label, isolate = max(labelled.labels.values(), default=0), max(labelled.isolates, default=0)
    any_order = _why_not_searched(labelled) or _why_not_covered(labelled)
    this_order = any_order or _why_not_degenerate(labelled, d)
    log_n = log2(n or 1)
    sparse_bits = floor(3 * m * (2 * log_n + log2(12 * d or 1)))
    rows = [
        (8, "isolates", "m", len(labelled.isolates), m, any_order),
        (8, "largest label", "4n^3", label, 4 * n**3, any_order),
        (8, "largest isolate", "8n^3", isolate, 8 * n**3, any_order),
        (3, "storage-max", "9m(log n + 1)", storage_max, floor(9 * m * (log_n + 1)), any_order),
        (10, "largest label", "6dn^2", label, 6 * d * n**2, this_order),
        (10, "largest isolate", "12dn^2", isolate, 12 * d * n**2, this_order),
        (3, "storage-max", "3m(2 log n + log 12d)", storage_max, sparse_bits, this_order),
    ]
    return [
        Bound(theorem, quantity, formula, value, None if reason else limit, reason)
        for theorem, quantity, formula, value, limit, reason in rows
    ]


def _why_not_searched(labelled: LabelledGraph) -> str | None:
    if labelled.continuation is not None:
        if labelled.continuation.floor == 0:
            return "every label comes from the Sidon continuation, and none from the search"
        return (
            f"the graph outgrew the search after {labelled.before_switch:,} of its "
            f"{len(labelled.labels):,} vertices, and the others have the larger labels of the Sidon continuation"
        )
    if _search_gives(labelled, "shared") or _search_gives(labelled, "unique"):
        return None
    return "the search gives other labels in this order, so these were made elsewhere or the graph was edited"


def _search_gives(labelled: LabelledGraph, isolates: IsolateMode) -> bool:
    """Search again, up to the first difference. Nothing else shows that no edge came or went afterwards."""
    labels = labelled.labels
    limit = min(max(labels.values(), default=1), LARGEST_SEARCH_LIMIT)
    again = SumGraph(strategy="increment", isolates=isolates, search_limit=limit)
    # Each vertex goes by its label, since a node of the graph need not be a vertex id.
    stream = (
        (str(labels[vertex]), [str(labels[other]) for other in earlier])
        for vertex, earlier in orders.arrivals(labelled.graph, labels)
    )
    if any(label > limit for label in labels.values()):
        return False
    while step := list(islice(stream, _ARRIVALS_A_STEP)):
        if again.add_many(step).labels != [int(label) for label, _ in step]:
            return False
    return again.isolates() == sorted(labelled.isolates)


def _why_not_covered(labelled: LabelledGraph) -> str | None:
    if not labelled.labels:
        return "the graph is empty"
    lone = sum(degree == 0 for _, degree in labelled.graph.degree)
    if lone:
        return f"the theorems ask for an edge at every vertex, and {lone:,} {'has' if lone == 1 else 'have'} none"
    return None


def _why_not_degenerate(labelled: LabelledGraph, degeneracy: int) -> str | None:
    width = orders.width(labelled.graph, labelled.labels)
    if width > degeneracy:
        return (
            f"a vertex has {width:,} earlier neighbours, and Theorem 10 allows d = {degeneracy:,}, "
            "which the order degeneracy achieves"
        )
    return None
