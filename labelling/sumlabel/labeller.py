"""The labeller: the rules by which a write becomes a change.

One rule covers every edit. If a pair's sum belongs to no other pair, its isolate comes or goes. Otherwise one
endpoint gets a new label, with its edges, in the same change. Labels of the continuation never need that.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import msgspec

from sumlabel._kernel.arrivals import Arrivals
from sumlabel._kernel.draft import Draft
from sumlabel.change import Change, Vertex
from sumlabel.errors import BadRequest, Conflict, Full, Refusal, SelfLoop, UnknownNeighbour, UnknownVertex
from sumlabel.ids import canonical, show
from sumlabel.labelling import SLOTS_A_STEP, Labelling
from sumlabel.results import Added, Changed, ItemError, note_error
from sumlabel.settings import Settings, UnknownNeighbours, check_choice

T = TypeVar("T")

# How many arrivals of a batch make one change. Either number takes some milliseconds.
SEARCHED_A_CHANGE = 64
CONTINUED_A_CHANGE = 4096


class Batch(msgspec.Struct):
    """Arrivals, and what has become of them so far."""

    arrivals: Sequence[object]
    labels: list[int | None] = []
    errors: list[ItemError] = []

    @property
    def done(self) -> bool:
        return len(self.labels) == len(self.arrivals)


class Labeller:
    """Turns writes into changes to a labelling, which it only reads.

    Each write sees those before it. Once the labelling has applied `changes`, call `settle`; to give them up,
    call `discard`. A write that raises a Refusal leaves no trace.
    """

    def __init__(
        self, labelling: Labelling, settings: Settings, unknown_neighbours: UnknownNeighbours = "reject"
    ) -> None:
        check_choice("unknown-neighbours", unknown_neighbours, UnknownNeighbours)
        self._creates = unknown_neighbours == "create"
        self._may_search = settings.strategy != "sidon"
        self._draft = Draft(labelling)
        self._arrivals = Arrivals(self._draft, settings)

    @property
    def changes(self) -> list[Change]:
        return self._draft.changes

    @property
    def seq(self) -> int:
        """The number that the labelling will have reached with `changes`."""
        return self._draft.seq

    @property
    def has_quick_arrivals(self) -> bool:
        """Whether every arrival now takes one step for each neighbour, and no more."""
        return self._draft.continuation is not None and not self._creates

    def label(self, vertex: Vertex) -> int:
        """The label that a vertex will have, or 0."""
        return self._draft.label(vertex)

    def settle(self) -> None:
        self._draft.clear()

    def discard(self) -> None:
        self._draft.rewind([])

    def add(self, vertex: Vertex, neighbours: Iterable[Vertex]) -> Added:
        label, change = self._atomically(self._add, vertex, neighbours)
        return Added(self.seq, label, list(change.isolates) if change else [], duplicate=change is None)

    def add_some(self, batch: Batch) -> None:
        """Take the next part of a batch. Its plain arrivals go through the kernel together, as one change."""
        is_searching = self._may_search and self._draft.continuation is None
        size = SEARCHED_A_CHANGE if is_searching else CONTINUED_A_CHANGE
        stop = min(len(batch.labels) + size, len(batch.arrivals))
        while len(batch.labels) < stop:
            self._arrivals.place_plain(batch.arrivals, stop, batch.labels)
            if len(batch.labels) < stop:
                self._add_next(batch)
        self._draft.end_change()

    def add_edge(self, u: Vertex, v: Vertex) -> Changed:
        _, change = self._atomically(self._add_edge, u, v)
        return Changed(self.seq, duplicate=change is None)

    def remove_edge(self, u: Vertex, v: Vertex) -> Changed:
        _, change = self._atomically(self._remove_edge, u, v)
        return Changed(self.seq, duplicate=change is None)

    def remove(self, vertex: Vertex) -> Changed:
        _, change = self._atomically(self._remove, vertex)
        return Changed(self.seq, duplicate=change is None)

    def _atomically(self, write: Callable[..., T], *arguments: object) -> tuple[T, Change | None]:
        """Make `write` a change of its own, whole or not at all."""
        draft = self._draft
        draft.end_change()
        seq = draft.seq
        try:
            return write(*arguments), draft.end_change()
        except Full:
            # Every other refusal comes before the first step. Only this one can strike half way.
            if draft.seq != seq:
                draft.rewind(draft.changes)
            raise

    def _add_next(self, batch: Batch) -> None:
        index = len(batch.labels)
        arrival = batch.arrivals[index]
        try:
            if not isinstance(arrival, list | tuple) or len(arrival) != 2:
                raise BadRequest(f"an arrival is a vertex and a list of neighbours, not {show(arrival)}")
            batch.labels.append(self.add(*arrival).label)
        except Refusal as refusal:
            batch.labels.append(None)
            note_error(batch.errors, index, refusal.code, str(refusal))

    def _add(self, vertex: Vertex, neighbours: Iterable[Vertex]) -> int:
        draft = self._draft
        known, unknown = self._sort_out(vertex, neighbours)
        if unknown and not self._creates:
            raise UnknownNeighbour(
                f"vertex {show(vertex)} names {show(unknown[0])}, which is not in the graph"
            )
        label = draft.label(vertex)
        if not label:
            self._arrivals.require_labels(vertex, 1 + len(unknown))
            return self._arrivals.place(vertex, [*known, *(self._arrivals.place(new, []) for new in unknown)])
        gained = sorted(other for other in known if not draft.is_isolate(label + other))
        if gained and not self._creates:
            raise Conflict(
                f"vertex {show(vertex)} is already in the graph, and not adjacent to {show(known[gained[0]])}. "
                "Use add_edge, or set unknown-neighbours to create"
            )
        self._arrivals.require_labels(vertex, len(unknown))
        if any(draft.is_sum_shared(label, other) for other in gained):
            label = self._relabel(vertex, self._neighbours(label), gained=gained)
        else:
            self._join(label, gained)
        for new in unknown:
            self._arrivals.place(new, [label])
        return label

    def _sort_out(
        self, vertex: Vertex, neighbours: Iterable[Vertex]
    ) -> tuple[dict[int, Vertex], list[Vertex]]:
        """The known neighbours by their labels, and the unknown ones, each once."""
        itself = canonical(vertex)
        if isinstance(neighbours, str | bytes | dict) or not isinstance(neighbours, Iterable):
            raise BadRequest(
                f"the neighbours of vertex {show(vertex)} must be a list, not {show(neighbours)}"
            )
        known: dict[int, Vertex] = {}
        unknown: dict[Vertex, Vertex] = {}
        for neighbour in neighbours:
            if (key := canonical(neighbour)) == itself:
                raise SelfLoop(f"vertex {show(vertex)} cannot be its own neighbour")
            if label := self._draft.label(neighbour):
                known[label] = neighbour
            else:
                unknown.setdefault(key, neighbour)
        return known, list(unknown.values())

    def _add_edge(self, u: Vertex, v: Vertex) -> None:
        draft = self._draft
        if canonical(u) == canonical(v):
            raise SelfLoop(f"vertex {show(u)} cannot be its own neighbour")
        one, other = draft.label(u), draft.label(v)
        if not (one and other):
            if not self._creates:
                raise UnknownVertex(f"vertex {show(v if one else u)} is not in the graph")
            self._add(v, [u])
        elif draft.is_isolate(one + other):
            return
        elif draft.is_sum_shared(one, other):
            vertex, neighbours, far_end = self._lighter_end(u, v)
            self._relabel(vertex, neighbours, gained=[far_end])
        else:
            self._join(one, [other])

    def _remove_edge(self, u: Vertex, v: Vertex) -> None:
        draft = self._draft
        one, other = draft.label(u), draft.label(v)
        if not (one and other) or one == other or not draft.is_isolate(one + other):
            return
        if draft.is_sum_shared(one, other):
            vertex, neighbours, far_end = self._lighter_end(u, v)
            self._relabel(vertex, neighbours, lost=far_end)
        else:
            draft.drop_isolate(one + other)
            draft.edges -= 1

    def _remove(self, vertex: Vertex) -> None:
        if label := self._draft.label(vertex):
            self._retire(vertex, self._neighbours(label))

    def _neighbours(self, label: int) -> list[int]:
        """A pass over all labels, in steps between which other threads get their turn."""
        found = []
        for start in range(0, self._draft.labels_issued, SLOTS_A_STEP):
            found += self._draft.neighbour_labels(label, start, start + SLOTS_A_STEP)
        return sorted(found)

    def _join(self, label: int, others: list[int]) -> None:
        for other in others:
            self._draft.add_isolate(label + other)
        self._draft.edges += len(others)

    def _lighter_end(self, u: Vertex, v: Vertex) -> tuple[Vertex, list[int], int]:
        """The endpoint with fewer neighbours, their labels, and the other endpoint's label."""
        one, other = self._draft.label(u), self._draft.label(v)
        of_u, of_v = self._neighbours(one), self._neighbours(other)
        return (u, of_u, other) if (len(of_u), other) < (len(of_v), one) else (v, of_v, one)

    def _relabel(
        self, vertex: Vertex, neighbours: list[int], gained: Iterable[int] = (), lost: int = 0
    ) -> int:
        self._arrivals.require_labels(vertex, 1)
        vertex = self._retire(vertex, neighbours)
        return self._arrivals.place(vertex, [*(other for other in neighbours if other != lost), *gained])

    def _retire(self, vertex: Vertex, neighbours: list[int]) -> Vertex:
        """Take away a vertex and the isolates that only it needs. Returns its id as it was first given."""
        draft = self._draft
        label = draft.label(vertex)
        for other in neighbours:
            if not draft.is_sum_shared(label, other):
                draft.drop_isolate(label + other)
        draft.edges -= len(neighbours)
        return draft.retire(vertex)
