"""The labeller: the rules by which a write becomes a change.

One rule covers every edit. If a pair's sum belongs to no other pair, its isolate comes or goes. Otherwise one
endpoint gets a new label, with its edges, in the same change. Labels of the continuation never need that.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any, TypeAlias, TypeVar

from sumlabel._kernel.arrivals import Arrivals
from sumlabel._kernel.draft import Draft
from sumlabel._kernel.plain import Plain
from sumlabel.batch import Batch, between, part_at
from sumlabel.change import Change, Vertex
from sumlabel.errors import BadRequest, Conflict, Full, Refusal, SelfLoop, UnknownNeighbour, UnknownVertex
from sumlabel.ids import canonical, show
from sumlabel.labelling import Labelling
from sumlabel.results import Added, Changed, ItemError
from sumlabel.settings import Settings, UnknownNeighbours, check_choice

T = TypeVar("T")
Single: TypeAlias = tuple[str, Any, Any]
"""A write such as `("add", vertex, neighbours)`, `("add_edge", u, v)` or `("remove", vertex, None)`."""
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
# and each label and edge for a label that is retired. Most of it is for the candidates that an edit reopens.
_EDIT_WORK = 4096
_EDGE_WORK = 32
_RETIREMENT_WORK = 16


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
    def is_searching(self) -> bool:
        return self._strategy != "sidon" and self._draft.continuation is None

    @property
    def takes_runs(self) -> bool:
        """Whether `write_plain` is worth a try."""
        return self._draft.continuation is not None

    def label(self, vertex: Vertex) -> int:
        """The label that a vertex will have, or 0."""
        return self._draft.label(vertex)

    def lap(self, vertex: Vertex) -> int:
        return self._draft.lap(self._draft.label(vertex))

    def settle(self) -> None:
        self._draft.clear()

    def discard(self) -> None:
        self._draft.rewind([])

    # Without a window nothing expires.

    @property
    def is_due(self) -> bool:
        return False

    @property
    def must_expire(self) -> bool:
        return False

    def expire_some(self) -> None:
        pass

    # Single writes

    def write(
        self,
        write: Single,
        unknown_neighbours: UnknownNeighbours | None = None,
        time: object = None,
        plain_only: bool = False,
    ) -> Added | Changed | None:
        """With `plain_only` it does nothing, and returns None, if the write might be slow or be refused."""
        op, first, second = write
        if plain := self._plain.write_each([write], self._creates(unknown_neighbours)):
            return plain[0]
        if plain_only:
            return None
        if op.startswith("remove"):
            return self.remove(first) if op == "remove" else self.remove_edge(first, second)
        result: Added | Changed = getattr(self, op)(first, second, unknown_neighbours)
        return result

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
        self, writes: list[Single], unknown_neighbours: UnknownNeighbours | None = None
    ) -> list[Added | Changed]:
        """Carry out writes in one kernel call, up to the first that might be slow or be refused."""
        return self._plain.write_each(writes, self._creates(unknown_neighbours))

    # Batches

    def write_some(self, batch: Batch, plain_only: bool = False, until: int | None = None) -> bool:
        """Take the next part of a batch. Its plain items go through the kernel together, as one change.

        With `plain_only` it returns False at an item that might be slow or be refused.
        """
        draft, creates = self._draft, self._creates(batch.unknown_neighbours)
        if self.is_searching and plain_only:
            return False
        start, steps = batch.taken, draft.steps + _STEPS_A_PART
        first, items = part_at(batch.items, start)
        stop = min(start + self._part_size, first + len(items), until or len(batch.items))
        while True:
            taken, changed = self._plain.write_items(
                _SINGLE_OPS[batch.op], items, batch.taken - first, stop - first, steps, creates, batch.labels
            )
            batch.taken, batch.changed = first + taken, batch.changed + changed
            is_through = batch.taken == stop or draft.steps >= steps
            if is_through or plain_only:
                break
            self._write_next(batch)
        draft.end_change()
        self._note_laps(batch, start)
        return is_through

    def skip(self, batch: Batch, until: int, errors: Sequence[ItemError] = ()) -> None:
        """Take the items before `until` as written, with these errors. Arrivals get the labels that they have now."""
        start, batch.taken = batch.taken, until
        for error in errors:
            batch.errors.note(error.index, error.code, error.message)
        if batch.op == "add_many":
            refused = {error.index for error in errors}
            for at, item in enumerate(between(batch.items, start, until), start):
                batch.labels.append(None if at in refused else self._label_in(item))
            self._note_laps(batch, start)

    def _label_in(self, arrival: Any) -> int | None:
        with suppress(BadRequest, TypeError, LookupError):
            return self.label(arrival[0])
        return None

    @property
    def _part_size(self) -> int:
        return _SEARCHED_A_PART if self.is_searching else _CONTINUED_A_PART

    def _note_laps(self, batch: Batch, start: int) -> None:
        if self._draft.rounds and batch.labels:
            batch.laps += [0] * (start - len(batch.laps))
            batch.laps += (self._draft.lap(label or 0) for label in batch.labels[start:])

    def _write_next(self, batch: Batch) -> None:
        try:
            outcome = self._write_item(batch, batch.items[batch.taken])
        except Refusal as refusal:
            batch.refuse_next(refusal)
            return
        if isinstance(outcome, Added):
            batch.labels.append(outcome.label)
        batch.changed += not outcome.duplicate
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
        known, unknown = self._sort_out(vertex, neighbours, creates)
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
        self, vertex: Vertex, neighbours: Iterable[Vertex], creates: bool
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
            elif creates or not unknown:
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
        return self._strategy == "auto" and self.is_searching and self._arrivals.charge(_EDIT_WORK + work)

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
        self._charge(_RETIREMENT_WORK * ((1 + len(neighbours)) * draft.searched_count + draft.edges))
        self._edit(draft.label(vertex), (), neighbours)
        return draft.retire(vertex)
