"""The two encodings of a message, JSON and msgpack, and how each is framed on a socket."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import msgspec

from sumlabel.errors import BadRequest

MESSAGE_LIMIT = 16 * 1024 * 1024
BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_QUOTED_BYTES = 60

UNDECODABLE = (msgspec.DecodeError, ValueError, TypeError, OverflowError, RecursionError)


@dataclass(frozen=True)
class Encoding:
    name: str
    encode: Callable[[object], bytes]
    frame: Callable[[bytes], bytes]
    merge: Callable[[bytes, bytes], bytes]
    """Makes one map of two encoded ones. Neither is empty, and they have fewer than 16 fields together."""
    array_marks: Callable[[int], tuple[bytes, bytes, bytes]]
    """What stands before, between and behind so many items of an array."""
    decoder: Callable[[Any], Callable[[Any], Any]]
    """Gives the function that decodes a value of a type, and raises what msgspec raises."""
    _decode: Callable[[bytes], Any]

    def decode(self, payload: bytes) -> dict[str, Any]:
        """The fields of a message. Raises BadRequest."""
        try:
            fields = self._decode(payload)
        except UNDECODABLE as error:
            raise self._refusal(payload, error) from None
        if not isinstance(fields, dict):
            raise self._refusal(payload)
        return fields

    def decode_as(self, payload: bytes, kind: Any) -> Any:
        """A message as a Struct, which skips the fields that it does not have. Raises BadRequest."""
        try:
            return self.decoder(kind)(payload.removeprefix(BYTE_ORDER_MARK) if self is JSON else payload)
        except UNDECODABLE as error:
            raise self._refusal(payload, error) from None

    def _refusal(self, payload: bytes, error: Exception | None = None) -> BadRequest:
        if isinstance(error, RecursionError):
            fault = "the message is nested too deeply"
        elif error is None or str(error).startswith("Expected `object`"):
            fault = f"a message is a {self.name} map of fields, such as op"
        else:
            fault = f"the message is not valid {self.name}: {error}"
        return BadRequest(f"{fault}; it starts with {_quoted(payload)}" if payload else fault)


def _quoted(payload: bytes) -> str:
    """As text, in which a byte that is no part of a character shows as an escape."""
    text = repr(bytes(payload[:_QUOTED_BYTES]).decode(errors="surrogateescape")).replace("\\udc", "\\x")
    return text + "..." * (len(payload) > _QUOTED_BYTES)


JSON = Encoding(
    "JSON",
    encode=msgspec.json.encode,
    frame=lambda payload: payload + b"\n",
    merge=lambda first, second: b"%b,%b" % (first[:-1], second[1:]),
    array_marks=lambda _: (b"[", b",", b"]"),
    decoder=cache(lambda kind: msgspec.json.Decoder(kind).decode),
    _decode=lambda payload: msgspec.json.decode(payload.removeprefix(BYTE_ORDER_MARK)),
)
MSGPACK = Encoding(
    "msgpack",
    encode=msgspec.msgpack.encode,
    frame=lambda payload: len(payload).to_bytes(4) + payload,
    merge=lambda first, second: b"%c%b%b" % (first[0] + second[0] - 0x80, first[1:], second[1:]),
    array_marks=lambda count: (b"\xdd" + count.to_bytes(4), b"", b""),
    decoder=cache(lambda kind: msgspec.msgpack.Decoder(kind).decode),
    _decode=msgspec.msgpack.decode,
)


def encoding_of(payload: bytes) -> Encoding:
    """The encoding of a message that has no frame. What does not start as a msgpack map is taken for JSON."""
    return MSGPACK if payload and (0x80 <= payload[0] <= 0x8F or payload[0] in (0xDE, 0xDF)) else JSON
