"""The labeller: the rules by which a write becomes a change.

One rule covers every edit. If a pair's sum belongs to no other pair, its isolate comes or goes. Otherwise one
endpoint gets a new label, with its edges, in the same change. Labels of the continuation never need that.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import Any, Literal, TypeAlias, TypeVar

import msgspec

from sumlabel._kernel.arrivals import Arrivals
from sumlabel._kernel.draft import Draft
from sumlabel._kernel.plain import Plain
from sumlabel.change import Change, Vertex
from sumlabel.errors import BadRequest, Conflict, Full, Refusal, SelfLoop, UnknownNeighbour, UnknownVertex
from sumlabel.ids import canonical, show
from sumlabel.labelling import Labelling
from sumlabel.results import Added, AddedMany, Changed, ChangedMany, ItemError, note_error
from sumlabel.settings import Settings, UnknownNeighbours, check_choice

T = TypeVar("T")
BatchOp: TypeAlias = Literal["add_many", "add_edges", "remove_edges", "remove_many"]
_SINGLE_OPS = {
    "add_many": "add",
    "add_edges": "add_edge",
    "remove_edges": "remove_edge",
    "remove_many": "remove",
}

# How much of a batch is one part. Each of these takes some milliseconds.
_SEARCHED_A_PART = 64
_CONTINUED_A_PART = 4096
_STEPS_A_PART = 1 << 18

# What edits cost the search, in the steps of its budget: each edit, each label for an edge that comes or goes,
# and each label and edge for a label that is retired.
_EDIT_WORK = 4096
_EDGE_WORK = 4
_RETIREMENT_WORK = 4


class Batch(msgspec.Struct):
    """The items, and what has become of them so far."""

    items: Sequence[Any]
    op: BatchOp = "add_many"
    unknown_neighbours: UnknownNeighbours | None = None
    taken: int = 0
    changed: int = 0
    labels: list[int | None] = []
    laps: list[int] = []
    """Those of the first labels. The rest are 0."""
    errors: list[ItemError] = []

    @property
    def done(self) -> bool:
        return self.taken == len(self.items)

    def result(self, seq: int) -> AddedMany | ChangedMany:
        if self.op != "add_many":
            return ChangedMany(seq, self.changed, self.errors)
        laps = self.laps + [0] * (len(self.labels) - len(self.laps)) if any(self.laps) else []
        return AddedMany(seq, self.labels, self.errors, laps)


class Labeller:
    """Turns writes into changes to a labelling, which it only reads.

    Each write sees those before it. Once the labelling has applied `changes`, call `settle`; to give them up,
    call `discard`. A write that raises a Refusal leaves no trace.
    """

    def __init__(
        self, labelling: Labelling, settings: Settings, unknown_neighbours: UnknownNeighbours = "reject"
    ) -> None:
        check_choice("unknown-neighbours", unknown_neighbours, UnknownNeighbours)
        self._unknown_neighbours = unknown_neighbours
        self._strategy = settings.strategy
        self._draft = Draft(labelling)
        self._arrivals = Arrivals(self._draft, settings)
        self._plain = Plain(self._arrivals)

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
        return self._draft.continuation is not None and self._unknown_neighbours == "reject"

    def label(self, vertex: Vertex) -> int:
        """The label that a vertex will have, or 0."""
        return self._draft.label(vertex)

    def lap(self, vertex: Vertex) -> int:
        return self._draft.lap(self._draft.label(vertex))

    def settle(self) -> None:
        self._draft.clear()

    def discard(self) -> None:
        self._draft.rewind([])

    # Single writes

    def add(
        self,
        vertex: Vertex,
        neighbours: Iterable[Vertex],
        unknown_neighbours: UnknownNeighbours | None = None,
    ) -> Added:
        label, change = self._atomically(self._add, vertex, neighbours, self._creates(unknown_neighbours))
        isolates = list(change.isolates) if change else []
        return Added(self.seq, label, isolates, duplicate=change is None, lap=self._draft.lap(label))

    def add_edge(self, u: Vertex, v: Vertex, unknown_neighbours: UnknownNeighbours | None = None) -> Changed:
        return self._changed(self._add_edge, u, v, self._creates(unknown_neighbours))

    def set_neighbours(
        self,
        vertex: Vertex,
        neighbours: Iterable[Vertex],
        unknown_neighbours: UnknownNeighbours | None = None,
    ) -> Changed:
        return self._changed(self._add, vertex, neighbours, self._creates(unknown_neighbours), True)

    def remove_edge(self, u: Vertex, v: Vertex) -> Changed:
        return self._changed(self._remove_edge, u, v)

    def remove(self, vertex: Vertex) -> Changed:
        return self._changed(self._remove, vertex)

    def write_plain(
        self, writes: list[tuple[str, Any, Any]], unknown_neighbours: UnknownNeighbours | None = None
    ) -> list[Added | Changed]:
        """Carry out writes such as `("add", vertex, neighbours)` or `("remove", vertex, None)` in one kernel call.

        It stops before the first that might be slow or be refused, which the method of its name must take.
        """
        return self._plain.write_each(writes, self._creates(unknown_neighbours))

    # Batches

    def write_some(self, batch: Batch, plain_only: bool = False) -> bool:
        """Take the next part of a batch. Its plain items go through the kernel together, as one change.

        With `plain_only` it returns False at an item that might be slow or be refused.
        """
        draft, creates = self._draft, self._creates(batch.unknown_neighbours)
        is_searching = self._strategy != "sidon" and draft.continuation is None
        if is_searching and plain_only:
            return False
        start, steps = batch.taken, draft.steps + _STEPS_A_PART
        stop = min(start + (_SEARCHED_A_PART if is_searching else _CONTINUED_A_PART), len(batch.items))
        while True:
            batch.taken, changed = self._plain.write_items(
                _SINGLE_OPS[batch.op], batch.items, batch.taken, stop, steps, creates, batch.labels
            )
            batch.changed += changed
            is_through = batch.taken == stop or draft.steps >= steps
            if is_through or plain_only:
                break
            self._write_next(batch)
        draft.end_change()
        self._note_laps(batch, start)
        return is_through

    def skip(self, batch: Batch, until: int, errors: list[ItemError]) -> None:
        """Take the items before `until` as written, with these errors. Arrivals get the labels that they have now."""
        start, batch.taken, batch.errors = batch.taken, until, errors
        if batch.op == "add_many":
            refused = {error.index for error in errors}
            batch.labels += (
                None if at in refused else self.label(batch.items[at][0]) for at in range(start, until)
            )
            self._note_laps(batch, start)

    def _note_laps(self, batch: Batch, start: int) -> None:
        if self._draft.rounds and batch.labels:
            batch.laps += [0] * (start - len(batch.laps))
            batch.laps += (self._draft.lap(label or 0) for label in batch.labels[start:])

    def _write_next(self, batch: Batch) -> None:
        outcome: Added | Changed | None = None
        try:
            outcome = self._write_item(batch, batch.items[batch.taken])
            batch.changed += not outcome.duplicate
        except Refusal as refusal:
            note_error(batch.errors, batch.taken, refusal.code, str(refusal))
        if batch.op == "add_many":
            batch.labels.append(outcome.label if isinstance(outcome, Added) else None)
        batch.taken += 1

    def _write_item(self, batch: Batch, item: Any) -> Added | Changed:
        if batch.op == "remove_many":
            return self.remove(item)
        if not isinstance(item, list | tuple) or len(item) != 2:
            if batch.op == "add_many":
                raise BadRequest(f"an arrival is a vertex and a list of neighbours, not {show(item)}")
            raise BadRequest(f"an edge is a list of two vertices, not {show(item)}")
        if batch.op == "remove_edges":
            return self.remove_edge(item[0], item[1])
        return (self.add if batch.op == "add_many" else self.add_edge)(
            item[0], item[1], batch.unknown_neighbours
        )

    # The rules

    def _creates(self, unknown_neighbours: UnknownNeighbours | None) -> bool:
        choice = self._unknown_neighbours if unknown_neighbours is None else unknown_neighbours
        if choice not in ("create", "reject"):
            raise BadRequest(f"unknown_neighbours is create or reject, not {show(choice)}")
        return choice == "create"

    def _changed(self, write: Callable[..., object], *arguments: object) -> Changed:
        _, change = self._atomically(write, *arguments)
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

    def _add(
        self, vertex: Vertex, neighbours: Iterable[Vertex], creates: bool, replaces: bool = False
    ) -> int:
        draft = self._draft
        known, unknown = self._sort_out(vertex, neighbours)
        if unknown and not creates:
            raise UnknownNeighbour(
                f"vertex {show(vertex)} names {show(unknown[0])}, which is not in the graph"
            )
        label = draft.label(vertex)
        if not label:
            self._arrivals.require_labels(vertex, 1 + len(unknown))
            return self._arrivals.place(vertex, [*known, *(self._arrivals.place(new, []) for new in unknown)])
        gained = sorted(other for other in known if not draft.is_isolate(label + other))
        if gained and not (creates or replaces):
            raise Conflict(
                f"vertex {show(vertex)} is already in the graph, and not adjacent to {show(known[gained[0]])}. "
                "Use add_edge, or set unknown_neighbours to create (--create on the command line)"
            )
        lost = [other for other in draft.neighbours(label) if other not in known] if replaces else []
        self._arrivals.require_labels(vertex, len(unknown))
        if self._needs_new_label(label, gained + lost):
            label = self._relabel(vertex, draft.neighbours(label), gained, lost)
        else:
            self._edit(label, gained, lost)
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

    def _add_edge(self, u: Vertex, v: Vertex, creates: bool) -> None:
        if canonical(u) == canonical(v):
            raise SelfLoop(f"vertex {show(u)} cannot be its own neighbour")
        one, other = self._draft.label(u), self._draft.label(v)
        if not (one and other):
            if not creates:
                raise UnknownVertex(f"vertex {show(v if one else u)} is not in the graph")
            self._add(v, [u], creates)
        elif not self._draft.is_isolate(one + other):
            self._edit_edge(u, v, comes=True)

    def _remove_edge(self, u: Vertex, v: Vertex) -> None:
        one, other = self._draft.label(u), self._draft.label(v)
        if one and other and one != other and self._draft.is_isolate(one + other):
            self._edit_edge(u, v, comes=False)

    def _remove(self, vertex: Vertex) -> None:
        if label := self._draft.label(vertex):
            self._retire(vertex, self._draft.neighbours(label))

    def _edit_edge(self, u: Vertex, v: Vertex, comes: bool) -> None:
        one, other = self._draft.label(u), self._draft.label(v)
        if self._needs_new_label(one, [other]):
            vertex, neighbours, far_end = self._lighter_end(u, v)
            self._relabel(vertex, neighbours, [far_end] * comes, [far_end] * (not comes))
        else:
            self._edit(one, [other] * comes, [other] * (not comes))

    def _edit(self, label: int, gained: Iterable[int], lost: Iterable[int]) -> None:
        for other in lost:
            self._draft.part(label, other)
        for other in gained:
            self._draft.join(label, other)

    def _needs_new_label(self, label: int, others: list[int]) -> bool:
        """For the edges to these others to come or go. A search that has used its budget ends with that new label."""
        draft = self._draft
        if others and self._charge(_EDGE_WORK * len(others) * draft.searched_count):
            return True
        return any(draft.is_sum_shared(label, other) for other in others)

    def _charge(self, work: int) -> bool:
        """Count an edit against the search's budget, if that still runs, and say whether it is now spent."""
        if self._strategy != "auto" or self._draft.continuation is not None:
            return False
        self._draft.charge(_EDIT_WORK + work)
        return self._arrivals.is_budget_spent()

    def _lighter_end(self, u: Vertex, v: Vertex) -> tuple[Vertex, Sequence[int], int]:
        """The endpoint with fewer neighbours, their labels, and the other endpoint's label. No hub is gone through."""
        one, other, most = self._draft.label(u), self._draft.label(v), 32
        while True:
            of_u, of_v = self._draft.neighbours(one, most), self._draft.neighbours(other, most)
            if min(len(of_u), len(of_v)) < most:
                return (u, of_u, other) if (len(of_u), other) < (len(of_v), one) else (v, of_v, one)
            most *= 4

    def _relabel(self, vertex: Vertex, neighbours: Sequence[int], gained: list[int], lost: list[int]) -> int:
        self._arrivals.require_labels(vertex, 1)
        vertex, gone = self._retire(vertex, neighbours), set(lost)
        return self._arrivals.place(
            vertex, chain((other for other in neighbours if other not in gone), gained)
        )

    def _retire(self, vertex: Vertex, neighbours: Sequence[int]) -> Vertex:
        """Take away a vertex and the isolates that only it needs. Returns its id as it was first given."""
        draft = self._draft
        self._charge(
            _RETIREMENT_WORK * (draft.searched_count + draft.edges)
            + _EDGE_WORK * len(neighbours) * draft.searched_count
        )
        self._edit(draft.label(vertex), (), neighbours)
        return draft.retire(vertex)
