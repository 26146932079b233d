"""The requests, one type for each operation."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, NamedTuple

import msgspec
from msgspec import Meta

from sumlabel import Vertex

PAGE_LIMIT = 4 * 1024 * 1024

Count = Annotated[int, Meta(ge=0, le=2**63 - 1)]
PageSize = Annotated[int, Meta(ge=1, le=PAGE_LIMIT)]


class Request(msgspec.Struct, tag_field="op", omit_defaults=True, kw_only=True):
    id: Any = None
    reply_to: Any = None
    run: ClassVar[str | None] = None
    """Requests that follow each other and agree in this are decoded, carried out and answered together."""


class Command(Request):
    """A request that needs the right to write."""


class Once(NamedTuple):
    producer: Annotated[str, Meta(min_length=1, max_length=128)] | Count
    serial: Count
    mark: Count
    """The lowest serial for which the producer still waits."""


class Write(Command, kw_only=True):
    """A request to change the graph."""

    once: Once | None = None
    once_after: Count | None = None
    """The serial of a write that must have been carried out first."""


class Query(Request, kw_only=True):
    min_seq: Count = 0
    """Answer from this change or a later one."""


class Add(Write, tag="add"):
    run = "writes"
    vertex: Vertex
    neighbours: list[Vertex]


class AddMany(Write, tag="add_many"):
    arrivals: Sequence[Any]
    """Each item is checked by itself, so that a bad one does not stop the others."""


class AddEdge(Write, tag="add_edge"):
    run = "writes"
    u: Vertex
    v: Vertex


class RemoveEdge(Write, tag="remove_edge"):
    run = "writes"
    u: Vertex
    v: Vertex


class Remove(Write, tag="remove"):
    run = "writes"
    vertex: Vertex


class Snapshot(Command, tag="snapshot"):
    pass


class Adjacent(Query, tag="adjacent"):
    run = "adjacent"
    u: Vertex
    v: Vertex


class AdjacentMany(Query, tag="adjacent_many"):
    pairs: Sequence[Any]


class AdjacentLabels(Query, tag="adjacent_labels"):
    labels: tuple[int, int]


class Label(Query, tag="label"):
    vertex: Vertex


class Neighbours(Query, tag="neighbours"):
    vertex: Vertex


class Stats(Query, tag="stats"):
    pass


class ReadChanges(Query, tag="read_changes"):
    after: Count
    epoch: Count | None = None
    offset: Count = 0
    limit: PageSize = 64 * 1024


class ReadSnapshot(Query, tag="read_snapshot"):
    seq: Count | None = None
    format: Count = 1
    offset: Count = 0
    limit: PageSize = 64 * 1024


class Subscribe(Request, tag="subscribe"):
    after: Count | None = None
    epoch: Count | None = None


class Auth(Request, tag="auth"):
    token: str


def op_of(kind: type[Request]) -> str:
    return str(kind.__struct_config__.tag)


_ALL: list[type[Request]] = [*Write.__subclasses__(), *Query.__subclasses__(), Snapshot, Subscribe, Auth]
KINDS = {op_of(kind): kind for kind in _ALL}
KINDS["neighbors"] = Neighbours
