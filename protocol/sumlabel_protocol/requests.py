"""The requests, one type for each operation."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, NamedTuple

import msgspec
from msgspec import Meta

from sumlabel import Vertex
from sumlabel.batch import Batch
from sumlabel.labeller import Single
from sumlabel.settings import UnknownNeighbours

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

    def single(self) -> Single:
        """What the labeller takes, unless this is a batch."""
        raise NotImplementedError

    def batch(self) -> Batch | None:
        """Each item is checked by itself, so that a bad one does not stop the others."""
        return None


class Removing(Write):
    unknown_neighbours: ClassVar[None] = None
    time: ClassVar[None] = None


class Adding(Write, kw_only=True):
    unknown_neighbours: UnknownNeighbours | None = None
    time: Any = None
    """This and `times` are read only under a window, since producers send fields of their own by these names."""


class Query(Request, kw_only=True):
    min_seq: Count = 0
    """Answer from this change or a later one."""


class Add(Adding, tag="add"):
    run = "writes"
    vertex: Vertex
    neighbours: list[Vertex]

    def single(self) -> Single:
        return "add", self.vertex, self.neighbours


class SetNeighbours(Adding, tag="set_neighbours"):
    run = "writes"
    vertex: Vertex
    neighbours: list[Vertex]

    def single(self) -> Single:
        return "set_neighbours", self.vertex, self.neighbours


class AddEdge(Adding, tag="add_edge"):
    run = "writes"
    u: Vertex
    v: Vertex

    def single(self) -> Single:
        return "add_edge", self.u, self.v


class RemoveEdge(Removing, tag="remove_edge"):
    run = "writes"
    u: Vertex
    v: Vertex

    def single(self) -> Single:
        return "remove_edge", self.u, self.v


class Remove(Removing, tag="remove"):
    run = "writes"
    vertex: Vertex

    def single(self) -> Single:
        return "remove", self.vertex, None


class AddMany(Adding, tag="add_many"):
    arrivals: Sequence[Any]
    times: Any = None

    def batch(self) -> Batch:
        return Batch(self.arrivals, "add_many", self.unknown_neighbours, self.time, self.times)


class AddEdges(Adding, tag="add_edges"):
    edges: Sequence[Any]
    times: Any = None

    def batch(self) -> Batch:
        return Batch(self.edges, "add_edges", self.unknown_neighbours, self.time, self.times)


class RemoveEdges(Removing, tag="remove_edges"):
    edges: Sequence[Any]

    def batch(self) -> Batch:
        return Batch(self.edges, "remove_edges")


class RemoveMany(Removing, tag="remove_many"):
    vertices: Sequence[Any]

    def batch(self) -> Batch:
        return Batch(self.vertices, "remove_many")


class Snapshot(Command, tag="snapshot"):
    pass


class Adjacent(Query, tag="adjacent"):
    run = "adjacent"
    u: Vertex
    v: Vertex
    missing_ok: bool = False


class AdjacentMany(Query, tag="adjacent_many"):
    pairs: Sequence[Any]


class AdjacentLabels(Query, tag="adjacent_labels"):
    labels: tuple[int, int]
    laps: tuple[int, int] = (0, 0)


class Label(Query, tag="label"):
    vertex: Vertex


class Neighbours(Query, tag="neighbours"):
    vertex: Vertex


class CommonNeighbours(Query, tag="common_neighbours"):
    u: Vertex
    v: Vertex


class Degree(Query, tag="degree"):
    vertex: Vertex


class Vertices(Query, tag="vertices"):
    cursor: Count | None = None
    limit: Annotated[int, Meta(ge=1)] = 1000


class Stats(Query, tag="stats"):
    pass


class ReadChanges(Query, tag="read_changes"):
    after: Count
    epoch: Count | None = None
    offset: Count = 0
    limit: PageSize = 64 * 1024


class ReadEvents(Query, tag="read_events"):
    after: Count | None = None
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


class Events(Request, tag="events"):
    pass


class Auth(Request, tag="auth"):
    token: str


def op_of(kind: type[Request]) -> str:
    return str(kind.__struct_config__.tag)


_FAMILIES: list[type[Request]] = [Adding, Removing, Query]
_ALL: list[type[Request]] = [kind for family in _FAMILIES for kind in family.__subclasses__()]
_ALL += [Snapshot, Subscribe, Events, Auth]
KINDS = {op_of(kind): kind for kind in _ALL}
KINDS |= {op.replace("neighbours", "neighbors"): kind for op, kind in KINDS.items()}
