"""Decoding a long message into no more than its request can use.

Decoded blindly, 16 MiB of nested maps take 1.6 GB and five seconds. So a long message is first only cut into
its fields, and a long field is decoded only if the op has it, and only into the shape that it must have.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Raw

from sumlabel import Vertex
from sumlabel.errors import BadRequest
from sumlabel_protocol._naturals import scan_integer_rows
from sumlabel_protocol.encodings import MSGPACK, Encoding
from sumlabel_protocol.errors import TooLarge

SHORT_BYTES = 4096
"""A message or a field up to this size is decoded whatever it holds."""
BATCH_LIMIT = 2_000_000

_MALFORMED_BYTES = 64 * 1024
_BATCH_ITEMS: dict[str, Any] = {
    "arrivals": tuple[Vertex, list[Vertex]],
    "pairs": Annotated[list[Vertex], Meta(min_length=2, max_length=2)],
    "edges": Annotated[list[Vertex], Meta(min_length=2, max_length=2)],
    "vertices": Vertex,
    "times": int | float | str | None,
}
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
        if isinstance(raw := fields.get(name), Raw):
            fields[name] = _decode_field(name, raw, encoding)


@cache
def _outline(names: tuple[str, ...]) -> type[msgspec.Struct]:
    return msgspec.defstruct("Outline", [(name, Raw, Raw()) for name in names])


def _decode_field(name: str, raw: Raw, encoding: Encoding) -> object:
    try:
        if name in _BATCH_ITEMS:
            return _decode_batch(name, raw, encoding)
        return encoding.decoder(list[Vertex] if name in _LISTS else _PLAIN)(raw)
    except msgspec.ValidationError as error:
        complaint, _, path = str(error).partition(" - at `$")
        if name not in _LISTS and name not in _BATCH_ITEMS:
            complaint, path = f"{len(raw)} bytes are too many for it", ""
        raise msgspec.ValidationError(f"{complaint} - at `$.{name}{path}") from None
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise BadRequest(f"the field {name} is not valid {encoding.name}: {error}") from None


def _decode_batch(name: str, raw: Raw, encoding: Encoding) -> Sequence[object]:
    if (
        encoding is MSGPACK
        and name in ("arrivals", "pairs", "edges")
        and (rows := scan_integer_rows(raw, name == "arrivals", BATCH_LIMIT))
    ):
        return rows
    item = _BATCH_ITEMS[name]
    head = bytes(memoryview(raw)[:5])
    if encoding is MSGPACK and head[0] == 0xDD:
        _check_count(name, int.from_bytes(head[1:]))
    try:
        items: list[Any] = encoding.decoder(list[item])(raw)  # type: ignore[valid-type]
    except msgspec.ValidationError:
        items = encoding.decoder(list[Raw])(raw)
        _check_count(name, len(items))
        _decode_each(items, encoding.decoder(item), encoding.decoder(Any))
    _check_count(name, len(items))
    return items


def _decode_each(items: list[Any], as_item: Callable[[Raw], object], as_is: Callable[[Raw], object]) -> None:
    """The first malformed items are kept as they are, so that their errors can show them."""
    allowance, malformed = _MALFORMED_BYTES, _Malformed()
    for index, raw in enumerate(items):
        try:
            items[index] = as_item(raw)
        except msgspec.ValidationError:
            items[index] = malformed
            if len(raw) <= allowance:
                allowance -= len(raw)
                with suppress(msgspec.DecodeError, TypeError, ValueError, OverflowError):
                    items[index] = as_is(raw)


def _check_count(name: str, count: int) -> None:
    if count > BATCH_LIMIT:
        raise TooLarge(f"the field {name} holds more than {BATCH_LIMIT} items: send it in parts")
