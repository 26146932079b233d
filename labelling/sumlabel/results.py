"""What a write returns, from a SumGraph and from a daemon alike."""

from typing import NamedTuple

import msgspec

from sumlabel.change import Vertex
from sumlabel.errors import Refusal

_FULL_MESSAGES = 10_000


class Added(msgspec.Struct, frozen=True, omit_defaults=True, repr_omit_defaults=True, gc=False):
    """The outcome of an arrival."""

    seq: int
    """The graph holds the write from this change on."""
    label: int
    isolates: list[int]
    """The isolates that are new."""
    duplicate: bool
    """True if the graph already held all of it, so that nothing changed."""
    lap: int = 0
    """How many vertices had the label before."""


class Changed(msgspec.Struct, frozen=True):
    """The outcome of any other single write."""

    seq: int
    duplicate: bool


class ItemError(msgspec.Struct, frozen=True):
    """Why one item of a batch was refused."""

    index: int
    code: str
    message: str

    def exception(self) -> Refusal:
        """What the item would have raised on its own."""
        return Refusal.from_code(self.code, self.message)


def note_error(errors: list[ItemError], index: int, code: str, message: str) -> None:
    """A batch of nothing but mistakes must not get a reply many times its size."""
    errors.append(ItemError(index, code, message if len(errors) < _FULL_MESSAGES else "refused"))


class AddedMany(msgspec.Struct, frozen=True, omit_defaults=True, repr_omit_defaults=True):
    """The outcome of a batch of arrivals."""

    seq: int
    labels: list[int | None]
    """A label for each arrival, or None where it was refused."""
    errors: list[ItemError]
    laps: list[int] = []
    """The lap of each label, or no laps if all are 0."""


class ChangedMany(msgspec.Struct, frozen=True):
    """The outcome of a batch of edges or of removals."""

    seq: int
    changed: int
    """How many items changed the graph."""
    errors: list[ItemError]


class VertexPage(NamedTuple):
    """Some of a graph's vertices."""

    vertices: list[Vertex]
    cursor: int | None
    """What to ask with for the next page, or None after the last."""


class WindowStats(msgspec.Struct, frozen=True):
    """How a graph forgets, and how much it has."""

    seconds: float
    clock: str
    """`wall` or `stream`."""
    now: float | None
    """In Unix seconds. None while no time has been seen, or the wall clock is plainly wrong: nothing expires then."""
    expired_edges: int
    expired_vertices: int
