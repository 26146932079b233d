"""Turning a program's values into requests."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import suppress
from typing import Any, SupportsIndex

import msgspec

from sumlabel import BadRequest
from sumlabel.ids import as_pairs, show
from sumlabel.window.clock import read_time
from sumlabel_protocol.errors import TooLarge

_SEQUENCES = frozenset([list, tuple])
_PLAIN_TIMES = frozenset([int, float, str, type(None)])


class _Lazy(Exception):
    """An iterator was met, and is still unread."""


def encode(message: object, limit: int | None = None) -> bytes:
    """Raises the Refusal that the daemon would give, if the message could reach it."""
    return _encode(message, limit, _plain)


def encode_items(items: list[Any], limit: int) -> bytes:
    """`encode` for a part of a batch, which may be encoded again: an item that is an iterator becomes a list."""
    try:
        return _encode(items, limit, _plain_unless_lazy)
    except _Lazy:
        items[:] = map(_listed_item, items)
        return encode(items, limit)


def encode_times(times: list[Any]) -> bytes:
    return encode(times if set(map(type, times)) <= _PLAIN_TIMES else list(map(plain_time, times)))


def plain_time(time: object) -> object:
    """What no message can hold goes as text, which a daemon refuses under a window and else ignores."""
    if type(time) in _PLAIN_TIMES:
        return time
    try:
        return read_time(time)
    except BadRequest:
        return str(time)


def _encode(message: object, limit: int | None, convert: Callable[[object], object]) -> bytes:
    try:
        payload = msgspec.msgpack.encode(message, enc_hook=convert)
    except OverflowError:
        raise BadRequest("an integer must fit in 64 bits: send a longer id as text") from None
    except UnicodeEncodeError as error:
        raise BadRequest(f"{show(error.object)} is not a vertex id: it is not valid Unicode") from None
    except (TypeError, ValueError, RecursionError) as error:
        raise BadRequest(str(error)) from None
    if limit is not None and len(payload) > limit:
        raise TooLarge(f"the message takes {len(payload)} bytes, and may take {limit}")
    return payload


def as_list(values: Any) -> Any:
    """Text is left for the daemon to refuse, since its letters are surely not what was meant."""
    if type(values) in _SEQUENCES or isinstance(values, str | bytes) or not isinstance(values, Iterable):
        return values
    return values.tolist() if hasattr(values, "tolist") else list(values)


def drawn_arrivals(arrivals: Iterable[Any]) -> Iterable[Any]:
    """Lazy neighbours are read before the next arrival is drawn, as a nested generator sees its variables change."""
    return arrivals if isinstance(arrivals, list | tuple) else _with_listed_neighbours(arrivals)


def drawn_pairs(pairs: Iterable[Any]) -> Iterable[Any]:
    """The same for pairs, which may also be the rows of an array or a DataFrame."""
    pairs = pairs if type(pairs) is list else as_pairs(pairs)
    if isinstance(pairs, Generator):
        return (pair if type(pair) is tuple else _listed_item(pair) for pair in pairs)
    return pairs.tolist() if hasattr(pairs, "tolist") else pairs


def with_plain_neighbours(arrivals: list[Any]) -> list[Any]:
    """Neighbours in a dict would be encoded as a map, and those of an iterator only once."""
    with suppress(TypeError, LookupError):
        if {type(arrival[1]) for arrival in arrivals} <= _SEQUENCES:
            return arrivals
    return list(_with_listed_neighbours(arrivals))


def _with_listed_neighbours(arrivals: Iterable[Any]) -> Iterator[Any]:
    for arrival in arrivals:
        if type(arrival) is not tuple:
            arrival = _listed_item(arrival)
        if type(arrival) in _SEQUENCES and len(arrival) == 2 and type(arrival[1]) is not list:
            arrival = arrival[0], as_list(arrival[1])
        yield arrival


def _listed_item(item: object) -> Any:
    """A dict is left for the daemon to refuse, since its keys are no pair and no arrival."""
    return item if isinstance(item, dict) else as_list(item)


def _plain_unless_lazy(value: object) -> object:
    if isinstance(value, Iterator):
        raise _Lazy
    return _plain(value)


def _plain(value: object) -> object:
    """NumPy's values, subclasses of str and int, and any iterable where a list is wanted."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, SupportsIndex):
        return value.__index__()
    if isinstance(value, Iterable):
        return list(value)
    raise TypeError(f"{show(value)} is not a vertex id: an id is text or an integer")
