"""Decoding a long message into no more than its request can use.

Decoded blindly, 16 MiB of nested maps take 1.6 GB and five seconds. So a long message is first only cut into
its fields, and a long field is decoded only if the op has it, and only into the shape that it must have.
A list of over a mebibyte stays encoded, and whoever goes through it decodes a part at a time.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache, partial
from itertools import accumulate
from typing import Any

import msgspec
from msgspec import Raw

from sumlabel import Vertex
from sumlabel.batch import Parts
from sumlabel.errors import BadRequest
from sumlabel_protocol._cutting import cut_array
from sumlabel_protocol._naturals import scan_integer_rows
from sumlabel_protocol.encodings import JSON, MSGPACK, UNDECODABLE, Encoding
from sumlabel_protocol.errors import TooLarge

SHORT_BYTES = 4096
"""A message or a field up to this size is decoded whatever it holds."""
BATCH_LIMIT = 2_000_000

_WHOLE_BYTES, _PART_BYTES, _MALFORMED_BYTES = 1024 * 1024, 256 * 1024, 64 * 1024
_ROWS: dict[str, Any] = {
    "arrivals": tuple[Vertex, list[Vertex]],
    "pairs": tuple[Vertex, Vertex],
    "edges": tuple[Vertex, Vertex],
}
_ITEMS = _ROWS | {"vertices": Vertex, "times": int | float | str | None}
_LISTS = ("neighbours", "neighbors")
_PLAIN: Any = str | tuple[int, int]
"""What any other field can be and yet be long: text, or two labels that JSON has padded with space."""


class _Malformed:
    """Stands for an item of a batch that is not worth the memory, and is refused as the item would be."""

    def __repr__(self) -> str:
        return "what this item holds"


def cut_into_fields(payload: bytes, encoding: Encoding, names: tuple[str, ...]) -> dict[str, Any]:
    """Those of the named fields that the message has. A long one stays a `Raw`. Raises BadRequest."""
    found = msgspec.structs.astuple(encoding.decode_as(payload, _outline(names)))
    return {
        name: raw if len(raw) > SHORT_BYTES else encoding.decode_as(bytes(raw), Any)
        for name, raw in zip(names, found, strict=True)
        if len(raw)
    }


def decode_long_fields(fields: dict[str, Any], encoding: Encoding, names: Iterable[str]) -> None:
    """Replace each of these that is still a `Raw`. Raises ValidationError, BadRequest or TooLarge."""
    for name in names:
        if (
            isinstance(raw := fields.get(name), Raw) and name != "time"
        ):  # Without a window it may be anything.
            fields[name] = _decode_field(name, raw, encoding)


@cache
def _outline(names: tuple[str, ...]) -> type[msgspec.Struct]:
    return msgspec.defstruct("Outline", [(name, Raw, Raw()) for name in names])


def _decode_field(name: str, raw: Raw, encoding: Encoding) -> object:
    try:
        if name in _ITEMS:
            return _decode_batch(name, raw, encoding)
        if name in _LISTS and len(raw) > _WHOLE_BYTES and (parts := _in_parts(raw, encoding, _neighbours_in)):
            return parts
        return encoding.decoder(list[Vertex] if name in _LISTS else _PLAIN)(raw)
    except msgspec.ValidationError as error:
        complaint, _, path = str(error).partition(" - at `$")
        if name not in _LISTS and name not in _ITEMS:
            complaint, path = f"{len(raw)} bytes are too many for it", ""
        raise msgspec.ValidationError(f"{complaint} - at `$.{name}{path}") from None
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise BadRequest(f"the field {name} is not valid {encoding.name}: {error}") from None


def _decode_batch(name: str, raw: Raw, encoding: Encoding) -> object:
    if len(raw) <= _WHOLE_BYTES:
        with suppress(*UNDECODABLE):
            return _sound_items(name, raw, encoding)
    if (parts := _in_parts(raw, encoding, partial(_items_in, name))) is None:
        return raw if name == "times" else encoding.decoder(list[Raw])(raw)  # It says what this is instead.
    if len(parts) > BATCH_LIMIT and name != "times":
        raise TooLarge(f"the field {name} holds more than {BATCH_LIMIT} items: send it in parts")
    return parts


def _in_parts(
    raw: Raw, encoding: Encoding, decode: Callable[[bytes, Encoding], Sequence[Any]]
) -> Parts | None:
    if (spans := cut_array(raw, encoding is JSON, _PART_BYTES)) is None:
        return None

    def decode_part(number: int) -> Sequence[Any]:
        start, end, count = spans[number]
        head, _, tail = encoding.array_marks(count)
        return decode(b"".join([head, memoryview(raw)[start:end], tail]), encoding)

    return Parts([0, *accumulate(count for *_, count in spans)], decode_part)


def _neighbours_in(part: bytes, encoding: Encoding) -> Sequence[Vertex]:
    try:
        neighbours: list[Vertex] = encoding.decoder(list[Vertex])(part)
    except UNDECODABLE:
        raise BadRequest("one of the neighbours is no vertex id: an id is text or an integer") from None
    return neighbours


def _sound_items(name: str, data: bytes | Raw, encoding: Encoding) -> Sequence[Any]:
    if (
        encoding is MSGPACK
        and name in _ROWS
        and (rows := scan_integer_rows(data, name == "arrivals", BATCH_LIMIT))
    ):
        return rows
    items: list[Any] = encoding.decoder(list[_ITEMS[name]])(data)  # type: ignore[valid-type]
    return items


def _items_in(name: str, part: bytes, encoding: Encoding) -> Sequence[Any]:
    """The first malformed items are kept as they are, so that their errors can show them."""
    with suppress(*UNDECODABLE):
        if name != "arrivals" or len(part) <= _WHOLE_BYTES:
            return _sound_items(name, part, encoding)
        [(vertex, neighbours)] = encoding.decoder(list[tuple[Vertex, Raw]])(part)
        return [(vertex, _in_parts(neighbours, encoding, _neighbours_in))]
    items: list[Any] = encoding.decoder(list[Raw])(part)
    allowance, malformed, as_item = _MALFORMED_BYTES, _Malformed(), encoding.decoder(_ITEMS[name])
    for index, raw in enumerate(items):
        try:
            items[index] = as_item(raw)
        except UNDECODABLE:
            items[index] = malformed
            if len(raw) <= allowance:
                allowance -= len(raw)
                with suppress(*UNDECODABLE):
                    items[index] = encoding.decoder(Any)(raw)
    return items
