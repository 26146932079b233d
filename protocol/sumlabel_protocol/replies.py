"""Replies: how a result or a refusal is written, and read back."""

from typing import Any, TypeAlias

import msgspec

from sumlabel import Refusal, Stats
from sumlabel_protocol.errors import NotWriter, OutOfTurn, Unavailable
from sumlabel_protocol.requests import Envelope

Outcome: TypeAlias = msgspec.Struct | dict[str, Any] | Refusal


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


def stats_in(reply: dict[str, Any]) -> Stats:
    return msgspec.convert(reply, ClusterStats if "role" in reply else Stats)


def encode_reply(envelope: Envelope, outcome: Outcome) -> bytes:
    reply: dict[str, Any] = {"ok": not isinstance(outcome, Refusal)}
    if envelope.id is not None:
        reply["id"] = envelope.id
    if isinstance(outcome, Refusal):
        reply["error"] = {"code": outcome.code, "message": str(outcome)}
        if isinstance(outcome, NotWriter) and outcome.writer:
            reply["error"]["writer"] = outcome.writer
    else:
        reply.update(outcome if isinstance(outcome, dict) else msgspec.structs.asdict(outcome))
    return envelope.encoding.encode(reply)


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
