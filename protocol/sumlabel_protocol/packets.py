"""A message from the broker, read from its PUBLISH packet (MQTT 5.0, sections 2.2.2 and 3.3).

paho hangs up on properties that brokers pass on, such as text with a byte order mark. The broker would deliver
that message again for ever, and none behind it. So only the two properties that matter are read, and here.
"""

import msgspec

_RESPONSE_TOPIC, _CORRELATION_DATA = 0x08, 0x09
_SUBSCRIPTION_IDENTIFIER, _USER_PROPERTY = 0x0B, 0x26
_FIXED_SIZES = {0x01: 1, 0x02: 4, 0x23: 2}  # Payload format, expiry and topic alias


class Message(msgspec.Struct, gc=False):
    topic: bytes
    payload: bytes
    qos: int
    packet_id: int
    is_retained: bool
    response_topic: str | None
    correlation: bytes | None
    is_settled: bool = False
    """Whether it may be acknowledged."""
    was_postponed: bool = False


def read_publish(header: int, packet: bytes, has_properties: bool) -> Message:
    """`header` is the packet's first byte, and `packet` what follows its length."""
    topic, at = _prefixed(packet, 0)
    packet_id, wanted = 0, {}
    if qos := header >> 1 & 3:
        packet_id, at = int.from_bytes(packet[at : at + 2]), at + 2
    if has_properties:
        size, at = _variable_integer(packet, at)
        wanted, at = _read_properties(packet[at : at + size]), at + size
    response = wanted[_RESPONSE_TOPIC].decode(errors="surrogateescape") if _RESPONSE_TOPIC in wanted else None
    return Message(
        topic, packet[at:], qos, packet_id, bool(header & 1), response, wanted.get(_CORRELATION_DATA)
    )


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


def _variable_integer(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for place, byte in enumerate(data[at : at + 4]):
        value |= (byte & 0x7F) << 7 * place
        at += 1
        if byte < 0x80:
            break
    return value, at
