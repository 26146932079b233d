"""How payloads become requests."""

from contextlib import suppress
from functools import reduce
from itertools import groupby, takewhile
from operator import attrgetter, or_
from typing import Any

import msgspec

from sumlabel import Vertex
from sumlabel.batch import Parts
from sumlabel.errors import BadRequest, Refusal
from sumlabel.ids import IntegerRows, canonical, show
from sumlabel_protocol._long_messages import SHORT_BYTES, cut_into_fields, decode_long_fields
from sumlabel_protocol.encodings import JSON, MSGPACK, UNDECODABLE, Encoding
from sumlabel_protocol.requests import KINDS, Query, Request

_ID_BYTES = 1024
_KEPT_AS_IS = (bytes,)
_ALL = list(dict.fromkeys(KINDS.values()))
_DECODERS = {encoding.name: encoding.decoder(reduce(or_, _ALL)) for encoding in (JSON, MSGPACK)}
_PLAIN_IDS = {type(None), int, str}
_RUN_OF = attrgetter("run")
_ENDS = {"u": "source", "v": "target"}
_FIELD_NAMES = (
    "op",
    "neighbors",
    *_ENDS.values(),
    *sorted({name for kind in _ALL for name in kind.__struct_fields__}),
)
_VERTEX_FIELDS: dict[type, list[str]] = {
    kind: [name for name in ("vertex", "u", "v") if name in kind.__struct_fields__] for kind in _ALL
}


class Envelope(msgspec.Struct):
    """A request, a run of them, or why there is none, with all that is needed to answer it."""

    encoding: Encoding
    content: Request | list[Request] | Refusal
    size: int = 0
    id: Any = None
    reply_to: Any = None
    pieces: list[bytes] | None = None
    """A long reply, once it is encoded."""


def open_envelope(payload: bytes, encoding: Encoding, default_op: str | None = None) -> Envelope:
    """Decode a payload. Whatever is wrong with it comes back as the content, and is never raised."""
    if len(payload) <= _ID_BYTES and b"neighbors" not in payload:
        decode = (
            _DECODERS[encoding.name]
            if default_op is None or b"op" in payload
            else encoding.decoder(KINDS[default_op])
        )
        try:
            request = decode(payload)
            if type(request.id) in _PLAIN_IDS:
                return Envelope(encoding, request, len(payload), request.id, request.reply_to)
        except UNDECODABLE:
            pass
    return _open_by_fields(payload, encoding, default_op)


def open_run(payloads: list[bytes], encoding: Encoding, seq: int) -> list[Request]:
    """The first few payloads, as far as they are plain requests of one run that need not wait for a later seq."""
    if max(map(len, payloads)) > _ID_BYTES or b"neighbors" in b"".join(payloads):
        payloads = list(
            takewhile(lambda payload: len(payload) <= _ID_BYTES and b"neighbors" not in payload, payloads)
        )
    run: list[Any] = []
    with suppress(*UNDECODABLE, StopIteration):
        kind, requests = next(groupby(map(_DECODERS[encoding.name], payloads), _RUN_OF))
        run.extend(requests if kind else ())
    are_queries = bool(run) and isinstance(run[0], Query)
    for at, request in enumerate(run):
        if type(request.id) not in _PLAIN_IDS or (are_queries and request.min_seq > seq):
            return run[:at]
    return run


def with_its_field(request: object, refusal: Refusal) -> Refusal:
    """The kernel refuses a bad id, but cannot name the field that held it."""
    return (isinstance(refusal, BadRequest) and _bad_id_in(request)) or refusal


def _bad_id_in(request: object) -> BadRequest | None:
    for name in _VERTEX_FIELDS.get(type(request), ()):
        try:
            canonical(getattr(request, name))
        except BadRequest as error:
            return BadRequest(f"the field {name}: {error}")
    return None


def _open_by_fields(payload: bytes, encoding: Encoding, default_op: str | None) -> Envelope:
    """The slower way, which bounds what a long message takes, and can say what is wrong with any."""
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
    return issubclass(KINDS.get(op, Request), Query)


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
    is_link = "source" in fields and "target" in fields and fields.keys().isdisjoint(("vertex", "u", "v"))
    op = fields.pop("op", "add_edge" if is_link and default_op == "add" else default_op)
    kind = KINDS.get(op) if isinstance(op, str) else None
    if kind is None:
        found = "missing" if op is None else "too long" if isinstance(op, msgspec.Raw) else show(op)
        raise BadRequest(f"the field op is {found}: it must be one of {', '.join(sorted(KINDS))}")
    try:
        if is_link and "u" in kind.__struct_fields__:
            decode_long_fields(fields, encoding, _ENDS.values())
            fields |= {end: _vertex_in(fields, name) for end, name in _ENDS.items()}
        if is_long:
            decode_long_fields(fields, encoding, kind.__struct_fields__)
        if "neighbors" in fields and "neighbours" in kind.__struct_fields__:
            _merge_spellings(fields, encoding)
        request = (
            _convert(fields, kind) if is_long else msgspec.convert(fields, kind, builtin_types=_KEPT_AS_IS)
        )
    except msgspec.ValidationError as error:
        raise BadRequest(f"{op}: {_name_field(str(error), kind, fields)}") from None
    if refusal := _bad_id_in(request):
        raise refusal
    return request


def _vertex_in(fields: dict[str, Any], name: str) -> Vertex:
    try:
        return canonical(fields[name])
    except BadRequest as error:
        raise BadRequest(f"the field {name}: {error}") from None


def _convert(fields: dict[str, Any], kind: type[Request]) -> Request:
    """A batch that is flat or in parts stays so, where msgspec would make a list of it."""
    scanned = {name: value for name, value in fields.items() if isinstance(value, IntegerRows | Parts)}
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
