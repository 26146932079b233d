"""Replies: how a result or a refusal is written, and read back."""

from typing import Any, TypeAlias

import msgspec

from sumlabel import Added, AddedMany, Change, Changed, ChangedMany, Refusal, Stats
from sumlabel.results import Errors
from sumlabel_protocol.encodings import JSON, MSGPACK, Encoding
from sumlabel_protocol.envelopes import Envelope
from sumlabel_protocol.errors import NotWriter, OutOfTurn, Unavailable

Outcome: TypeAlias = msgspec.Struct | dict[str, Any] | Refusal | bool | list[Any]
"""A bool is the answer of `adjacent`, and a list has an outcome for each request of a run."""


class Page(msgspec.Struct):
    """A piece of something too long for one message: a snapshot, or a msgpack array of changes."""

    seq: int
    """For a snapshot, its last change. For changes, the last that the daemon has."""
    size: int
    """How many bytes all the pieces take."""
    data: bytes


class ClusterStats(Stats, frozen=True, kw_only=True):
    """The stats of a daemon that is one of several."""

    role: str
    """`writer` or `replica`."""
    lag: int
    """How many changes the writer is known to be ahead, or -1 if this daemon is cut off and cannot tell."""


def fields_of(value: Stats | Change) -> dict[str, Any]:
    """What is shown of stats or of a change: every field, but a window that is not there and the search's accounts."""
    fields = msgspec.structs.asdict(value)
    fields.pop("edit_work", None)
    if fields.get("window", True) is None:
        del fields["window"]
    return fields


def stats_in(reply: dict[str, Any]) -> Stats:
    return msgspec.convert(reply, ClusterStats if "role" in reply else Stats)


LONG_ITEMS, _ITEMS_A_PIECE = 10_000, 4096
_JSON_LINES = msgspec.json.Encoder().encode_lines
_HEADS = {encoding.name: encoding.encode({"ok": True}) for encoding in (JSON, MSGPACK)}
_ANSWERS = {
    encoding.name: [
        encoding.frame(encoding.encode({"ok": True, "adjacent": found})) for found in (False, True)
    ]
    for encoding in (JSON, MSGPACK)
}


def encode_reply(envelope: Envelope, outcome: Outcome) -> bytes:
    return _encode(envelope.encoding, envelope.id, outcome)


def is_long(outcome: Outcome) -> bool:
    return any(map(_is_long_list, _fields_in(outcome).values()))


def pieces_of(envelope: Envelope, outcome: Outcome) -> list[bytes]:
    """A long reply. Each piece takes a millisecond or two, so a thread can make them and hold nobody up."""
    encoding, fields = envelope.encoding, _fields_in(outcome)
    lists = {name: fields.pop(name) for name in list(fields) if _is_long_list(fields[name])}
    start, is_json = _encode(encoding, envelope.id, fields), encoding is JSON
    pieces = [start[:-1] if is_json else b"%c%b" % (start[0] + len(lists), start[1:])]
    for name, items in lists.items():
        head, comma, tail = encoding.array_marks(len(items))
        pieces.append(comma + encoding.encode(name) + b":" * is_json + head)
        for at in range(0, len(items), _ITEMS_A_PIECE):
            part = items[at : at + _ITEMS_A_PIECE]
            encoded = encoding.encode(part)
            pieces.append(
                comma * (at > 0) + (encoded[1:-1] if is_json else encoded[1 if len(part) < 16 else 3 :])
            )
        pieces.append(tail)
    return [*pieces, b"}" * is_json]


def _fields_in(outcome: Outcome) -> dict[str, Any]:
    if isinstance(outcome, AddedMany | ChangedMany | Added):
        fields = msgspec.structs.asdict(outcome)
        return {name: value for name, value in fields.items() if value or name not in ("lap", "laps")}
    return dict(outcome) if isinstance(outcome, dict) else {}


def _is_long_list(value: object) -> bool:
    return isinstance(value, Errors) or (isinstance(value, list) and len(value) > LONG_ITEMS)


def framed_replies(envelope: Envelope, outcome: Outcome) -> bytes:
    """All that a socket sends for a request, or for a run of them."""
    encoding, run = envelope.encoding, envelope.content
    answers = _ANSWERS[encoding.name]
    if type(outcome) is bool and envelope.id is None:
        return answers[outcome]
    if not (isinstance(run, list) and isinstance(outcome, list)):
        return encoding.frame(_encode(encoding, envelope.id, outcome))
    frame = encoding.frame
    if (
        encoding is JSON
        and {Added, Changed}.issuperset(map(type, outcome))
        and all(request.id is None for request in run)
    ):
        return _JSON_LINES(outcome).replace(b"{", b'{"ok":true,')  # These hold no text and no other map.
    return b"".join(
        [
            answers[each]
            if type(each) is bool and request.id is None
            else frame(_encode(encoding, request.id, each))
            for request, each in zip(run, outcome, strict=True)
        ]
    )


def _encode(encoding: Encoding, request_id: object, outcome: Outcome) -> bytes:
    if isinstance(outcome, msgspec.Struct):
        head = (
            _HEADS[encoding.name] if request_id is None else encoding.encode({"ok": True, "id": request_id})
        )
        return encoding.merge(head, encoding.encode(outcome))
    reply: dict[str, Any] = {"ok": True} if request_id is None else {"ok": True, "id": request_id}
    if isinstance(outcome, dict):
        reply.update(outcome)
    elif isinstance(outcome, Refusal):
        reply.update(ok=False, error={"code": outcome.code, "message": str(outcome)})
        if isinstance(outcome, NotWriter) and outcome.writer:
            reply["error"]["writer"] = outcome.writer
    else:
        reply["adjacent"] = outcome
    return encoding.encode(reply)


def refusal_in(reply: dict[str, Any]) -> Refusal | None:
    if reply.get("ok", True):
        return None
    error = reply["error"]
    refusal = Refusal.from_code(error["code"], error["message"])
    if isinstance(refusal, NotWriter):
        refusal.writer = error.get("writer")
    return refusal


def is_out_of_turn(reply: dict[str, Any]) -> bool:
    return "error" in reply and reply["error"]["code"] == OutOfTurn.code


def passing_refusal_in(reply: dict[str, Any]) -> Refusal | None:
    """The refusal of a request, or of the rest of a batch, if it may succeed later or elsewhere."""
    refusal = refusal_in(reply)
    if errors := reply.get("errors"):
        refusal = Refusal.from_code(errors[-1]["code"], errors[-1]["message"])
    return refusal if isinstance(refusal, NotWriter | Unavailable) else None
