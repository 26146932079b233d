"""The requests, one type for each operation, and how a payload becomes one."""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import msgspec
from msgspec import Meta

from sumlabel import Vertex
from sumlabel.errors import BadRequest, Refusal
from sumlabel.ids import IntegerRows, canonical, show
from sumlabel_protocol._long_messages import SHORT_BYTES, cut_into_fields, decode_long_fields
from sumlabel_protocol.encodings import Encoding

PAGE_LIMIT = 4 * 1024 * 1024
_ID_BYTES = 1024
_KEPT_AS_IS = (bytes,)

Count = Annotated[int, Meta(ge=0, le=2**63 - 1)]
PageSize = Annotated[int, Meta(ge=1, le=PAGE_LIMIT)]


class Request(msgspec.Struct, tag_field="op", omit_defaults=True, kw_only=True):
    id: Any = None
    reply_to: Any = None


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
    vertex: Vertex
    neighbours: list[Vertex]


class AddMany(Write, tag="add_many"):
    arrivals: Sequence[Any]
    """Each item is checked by itself, so that a bad one does not stop the others."""


class AddEdge(Write, tag="add_edge"):
    u: Vertex
    v: Vertex


class RemoveEdge(Write, tag="remove_edge"):
    u: Vertex
    v: Vertex


class Remove(Write, tag="remove"):
    vertex: Vertex


class Snapshot(Command, tag="snapshot"):
    pass


class Adjacent(Query, tag="adjacent"):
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
_KINDS = {op_of(kind): kind for kind in _ALL}
_KINDS["neighbors"] = Neighbours
_FIELD_NAMES = ("op", "neighbors", *sorted({name for kind in _ALL for name in kind.__struct_fields__}))
_VERTEX_FIELDS = {
    kind: [name for name in ("vertex", "u", "v") if name in kind.__struct_fields__] for kind in _ALL
}


class Envelope(msgspec.Struct):
    """A request, or why there is none, with all that is needed to answer it."""

    encoding: Encoding
    content: Request | Refusal
    size: int = 0
    id: Any = None
    reply_to: Any = None


def open_envelope(payload: bytes, encoding: Encoding, default_op: str | None = None) -> Envelope:
    """Decode a payload. Whatever is wrong with it comes back as the content, and is never raised."""
    request_id = reply_to = None
    content: Request | Refusal
    is_long = len(payload) > SHORT_BYTES
    try:
        fields = cut_into_fields(payload, encoding, _FIELD_NAMES) if is_long else encoding.decode(payload)
        reply_to = fields.pop("reply_to", None)
        request_id = fields.pop("id", None)
        if request_id is not None and not (type(request_id) is int and -(2**63) <= request_id < 2**64):
            given, request_id = request_id, None
            request_id = _echoable(given, encoding)
        content = _to_request(fields, default_op, encoding, is_long)
    except Refusal as refusal:
        # The exception that it replaced would keep the frames alive, and all that was decoded with them.
        refusal.__context__ = None
        content = refusal.with_traceback(None)
    return Envelope(encoding, content, len(payload), request_id, reply_to)


def is_query(payload: bytes, encoding: Encoding) -> bool:
    """Whether the op is one that only reads. Nothing else of the message is decoded."""
    try:
        op = encoding.decode_as(payload, _OpAlone).op
    except BadRequest:
        return False
    return issubclass(_KINDS.get(op, Request), Query)


class _OpAlone(msgspec.Struct):
    op: str


def _echoable(request_id: object, encoding: Encoding) -> msgspec.Raw:
    try:
        # Encoding it now settles that it can be, however deep the stack is when the reply is due.
        encoded = encoding.encode(request_id)
    except (RecursionError, ValueError, TypeError, OverflowError):
        raise BadRequest("the field id is nested too deeply or cannot be echoed") from None
    if len(encoded) > _ID_BYTES or isinstance(request_id, msgspec.Raw):
        raise BadRequest(f"the field id takes more than {_ID_BYTES} bytes")
    return msgspec.Raw(encoded)


def _to_request(fields: dict[str, Any], default_op: str | None, encoding: Encoding, is_long: bool) -> Request:
    op = fields.pop("op", default_op)
    kind = _KINDS.get(op) if isinstance(op, str) else None
    if kind is None:
        found = "missing" if op is None else "too long" if isinstance(op, msgspec.Raw) else show(op)
        raise BadRequest(f"the field op is {found}: it must be one of {', '.join(sorted(_KINDS))}")
    try:
        if is_long:
            decode_long_fields(fields, encoding, kind.__struct_fields__)
        if kind is Add and "neighbors" in fields:
            _merge_spellings(fields, encoding)
        request = (
            _convert(fields, kind) if is_long else msgspec.convert(fields, kind, builtin_types=_KEPT_AS_IS)
        )
    except msgspec.ValidationError as error:
        raise BadRequest(f"{op}: {_name_field(str(error), kind, fields)}") from None
    # The kernel would refuse a bad id too, but could not name its field.
    for name in _VERTEX_FIELDS[kind]:
        try:
            canonical(fields[name])
        except BadRequest as error:
            raise BadRequest(f"the field {name}: {error}") from None
    return request


def _convert(fields: dict[str, Any], kind: type[Request]) -> Request:
    """A batch that was scanned stays flat, where msgspec would make a list of it."""
    scanned = {name: value for name, value in fields.items() if isinstance(value, IntegerRows)}
    request = msgspec.convert(fields | dict.fromkeys(scanned, ()), kind, builtin_types=_KEPT_AS_IS)
    return msgspec.structs.replace(request, **scanned)


def _merge_spellings(fields: dict[str, Any], encoding: Encoding) -> None:
    decode_long_fields(fields, encoding, ["neighbors"])
    try:
        is_same = fields.setdefault("neighbours", fields["neighbors"]) == fields["neighbors"]
    except RecursionError:
        is_same = False
    if not is_same:
        raise BadRequest("the fields neighbours and neighbors differ: give one of them")


def _name_field(complaint: str, kind: type[Request], fields: dict[str, Any]) -> str:
    complaint, _, path = complaint.partition(" - at `$.")
    complaint = complaint.replace("Object missing required field", "missing the field").replace("`", "")
    complaint = complaint.replace("int | str", "text or an integer")
    where = f"the field {path.rstrip('`')}: " if path else ""
    is_named = "vertex" in _VERTEX_FIELDS[kind] and not isinstance(
        fields.get("vertex", msgspec.Raw()), msgspec.Raw
    )
    whose = f" (vertex {show(fields['vertex'])})" if is_named else ""
    return f"{where}{complaint[:1].lower()}{complaint[1:]}{whose}"
