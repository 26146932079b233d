"""What a change does to the graph, as opposed to its labels."""

from collections.abc import Sequence
from typing import NamedTuple

from sumlabel._kernel.decode import pairs_with_sum
from sumlabel.change import Change, Vertex
from sumlabel.labelling import Labelling

Edge = tuple[Vertex, Vertex]


class Difference(NamedTuple):
    """The writes that do the same to another graph, in the order of these fields."""

    removed: list[Vertex]
    removed_edges: list[Edge]
    arrivals: list[tuple[Vertex, list[Vertex]]]
    added_edges: list[Edge]


def apply_and_compare(labelling: Labelling, change: Change) -> Difference:
    """Apply a change, and say how the graph differs from what it was. A new label alone is no difference.

    An edge can come or go only with its isolate or with the label of one of its ends, so only those are decoded.
    That is a pass over the labels for each retired or searched label and for each isolate of the search,
    and constant time for an isolate of the continuation.
    """
    before = _edges_at(labelling, change.retired, change.dropped)
    labelling.apply(change)
    # An edge of a searched label may share an isolate that was there, so the new isolates do not tell them all.
    after = _edges_at(labelling, _searched(labelling, change), change.isolates)

    retired = set(change.retired)
    arrivals: dict[Vertex, list[Vertex]] = {v: [] for v in change.vertices if v not in retired}
    place = {vertex: at for at, vertex in enumerate(arrivals)}
    added_edges = []
    for edge in (edge for ends, edge in after.items() if ends not in before):
        earlier, later = sorted(edge, key=lambda vertex: place.get(vertex, -1))
        if later in arrivals:
            arrivals[later].append(earlier)
        else:
            added_edges.append(edge)
    return Difference(
        removed=[vertex for vertex in change.retired if vertex not in labelling],
        removed_edges=[
            (u, v)
            for ends, (u, v) in before.items()
            if ends not in after and u in labelling and v in labelling
        ],
        arrivals=list(arrivals.items()),
        added_edges=added_edges,
    )


def _searched(labelling: Labelling, change: Change) -> list[Vertex]:
    if labelling.continuation is None:
        return change.vertices
    floor = 4 * labelling.continuation.floor
    return [vertex for vertex, label in zip(change.vertices, change.labels, strict=True) if label < floor]


def _edges_at(
    labelling: Labelling, vertices: list[Vertex], isolates: Sequence[int]
) -> dict[frozenset[Vertex], Edge]:
    """The edges of these vertices and with these isolates, by their ends."""
    edges = [edge for isolate in isolates for edge in pairs_with_sum(labelling._labels, isolate)]
    edges += [(other, vertex) for vertex in vertices for other in labelling.neighbours(vertex)]
    return {frozenset(edge): edge for edge in edges}
