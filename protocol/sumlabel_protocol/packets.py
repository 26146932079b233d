"""The two MQTT packets that carry messages, PUBLISH and PUBACK (MQTT 5.0, sections 2.2.2, 3.3 and 3.4).

paho takes four system calls and several objects for each. It also hangs up on properties that brokers pass on, such
as text with a byte order mark, and the broker would deliver that message again for ever. So they are handled here.
"""

import msgspec

PUBLISH, PUBACK = 0x30, 0x40

_RESPONSE_TOPIC, _CORRELATION_DATA = 0x08, 0x09
_SUBSCRIPTION_IDENTIFIER, _USER_PROPERTY = 0x0B, 0x26
_FIXED_SIZES = {0x01: 1, 0x02: 4, 0x23: 2}  # Payload format, expiry and topic alias


class Message(msgspec.Struct, gc=False):
    topic: bytes
    payload: bytes
    qos: int
    packet_id: int
    """0 if it needs no acknowledgement."""
    is_retained: bool
    response_topic: str | None
    correlation: bytes | None
    excess: str | None = None
    """Which limit the payload is over."""
    is_settled: bool = False
    """Whether it may be acknowledged."""
    was_postponed: bool = False


def find_body(data: bytes | bytearray, at: int) -> tuple[int, int]:
    """Where the body of the packet at `at` starts and ends. The end lies past `data` until all of it is there."""
    try:
        size, start = _variable_integer(data, at + 1)
    except IndexError:
        return at, len(data) + 1
    return start, start + size


def read_publish(header: int, body: bytes, has_properties: bool) -> Message:
    """`header` is the packet's first byte, and `body` what follows its length."""
    at = 2 + (body[0] << 8 | body[1])
    topic, packet_id, response, correlation = body[2:at], 0, None, None
    if qos := header >> 1 & 3:
        packet_id, at = body[at] << 8 | body[at + 1], at + 2
    if has_properties:
        size, at = _variable_integer(body, at)
        if size:
            found, at = _read_properties(body[at : at + size]), at + size
            correlation = found.get(_CORRELATION_DATA)
            if _RESPONSE_TOPIC in found:
                response = found[_RESPONSE_TOPIC].decode(errors="surrogateescape")
    return Message(topic, body[at:], qos, packet_id, bool(header & 1), response, correlation)


def write_publish(
    topic: str, payload: bytes, packet_id: int, retain: bool, has_properties: bool, correlation: bytes | None
) -> bytes:
    """With a packet id it has QoS 1."""
    head = _with_prefix(topic.encode()) + (packet_id.to_bytes(2) if packet_id else b"")
    if correlation is not None:
        head += _with_length(bytes([_CORRELATION_DATA]) + _with_prefix(correlation))
    elif has_properties:
        head += b"\0"
    return (PUBLISH | bool(packet_id) << 1 | retain).to_bytes() + _with_length(head + payload)


def read_puback(body: bytes) -> tuple[int, int]:
    """The packet id, and the reason code, which only MQTT 5 has."""
    return body[0] << 8 | body[1], body[2] if len(body) > 2 else 0


def write_puback(packet_id: int) -> bytes:
    return (PUBACK << 24 | 2 << 16 | packet_id).to_bytes(4)


def _read_properties(properties: bytes) -> dict[int, bytes]:
    """Those that are text or bytes, by their identifiers."""
    found, at = {}, 0
    while at < len(properties):
        identifier, at = properties[at], at + 1
        if identifier in _FIXED_SIZES:
            at += _FIXED_SIZES[identifier]
        elif identifier == _SUBSCRIPTION_IDENTIFIER:
            _, at = _variable_integer(properties, at)
        else:
            if identifier == _USER_PROPERTY:  # Its name stands before its value.
                _, at = _prefixed(properties, at)
            found[identifier], at = _prefixed(properties, at)
    return found


def _prefixed(data: bytes, at: int) -> tuple[bytes, int]:
    end = at + 2 + int.from_bytes(data[at : at + 2])
    return data[at + 2 : end], end


def _with_prefix(data: bytes) -> bytes:
    return len(data).to_bytes(2) + data


def _variable_integer(data: bytes | bytearray, at: int) -> tuple[int, int]:
    value = 0
    for shift in (0, 7, 14, 21):
        byte, at = data[at], at + 1
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            return value, at
    raise ValueError("a length takes more than four bytes")


def _with_length(data: bytes) -> bytes:
    size, length = len(data), b""
    while size > 0x7F:
        size, length = size >> 7, length + (size & 0x7F | 0x80).to_bytes()
    return length + size.to_bytes() + data
