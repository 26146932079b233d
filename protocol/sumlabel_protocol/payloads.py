"""The messages in an MQTT payload. Gateways send an array of them, scripts several lines, and C a closing NUL."""

import re

import msgspec

from sumlabel_protocol.encodings import (
    BYTE_ORDER_MARK,
    JSON,
    MESSAGE_LIMIT,
    MSGPACK,
    UNDECODABLE,
    Encoding,
    encoding_of,
)
from sumlabel_protocol.errors import TooLarge

MOST_MESSAGES = 100_000
_MAPS_A_MESSAGE = 10

_MSGPACK_ARRAY = re.compile(rb"[\x90-\x9f\xdc\xdd]")


class _AnyMap(msgspec.Struct, gc=False):
    """It takes 16 bytes, whatever the map holds."""


def messages_in(payload: bytes) -> list[bytes]:
    """What is none of these forms counts as one message, whose decoding will say what is wrong. Raises TooLarge."""
    if len(payload) > MESSAGE_LIMIT:
        raise TooLarge(f"a message holds at most {MESSAGE_LIMIT} bytes")
    if encoding_of(payload) is MSGPACK or (payload[:1] + payload[-1:] == b"{}" and b"\n" not in payload):
        return [payload]
    if _MSGPACK_ARRAY.match(payload):
        _check_count(int.from_bytes(payload[1:5]) if payload[0] == 0xDD else 0)
        return _items_of(payload, MSGPACK)
    text = payload.removeprefix(BYTE_ORDER_MARK).rstrip(b"\0").strip()
    if text.startswith(b"["):
        _check_count(text.count(b"{") // _MAPS_A_MESSAGE)  # Even to count millions would stall the daemon.
        return _items_of(text, JSON)
    first, _, rest = text.partition(b"\n")
    if rest and first.startswith(b"{") and first.rstrip().endswith(b"}") and not _is_one_map(text):
        lines = text.split(b"\n", 2 * MOST_MESSAGES)  # Every other may be blank.
        messages = [line for line in lines if line.strip()]
        _check_count(max(len(messages), (len(lines) + 1) // 2))
        return messages
    return [text]


def _items_of(array: bytes, encoding: Encoding) -> list[bytes]:
    try:
        _check_count(len(encoding.decoder(list[_AnyMap])(array)))
        return list(map(bytes, encoding.decoder(list[msgspec.Raw])(array))) or [array]
    except UNDECODABLE:
        return [array]


def _is_one_map(payload: bytes) -> bool:
    try:
        JSON.decoder(_AnyMap)(payload)
    except UNDECODABLE:
        return False
    return True


def _check_count(count: int) -> None:
    if count > MOST_MESSAGES:
        raise TooLarge(f"a payload holds at most {MOST_MESSAGES} messages: send it in parts")
