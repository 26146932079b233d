"""Batches of any length, cut into messages that are in flight together."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

import msgspec

from sumlabel import AddedMany, ItemError, Refusal
from sumlabel_client._encode import encode_items, with_plain_neighbours
from sumlabel_client._links.base import Link, Reply
from sumlabel_protocol import requests
from sumlabel_protocol.encodings import MESSAGE_LIMIT
from sumlabel_protocol.errors import TooLarge

ARRIVALS_A_MESSAGE = 4096
PAIRS_A_MESSAGE = 2560
MESSAGES_IN_FLIGHT = 4
"""So that the daemon has work while a reply and the next message are under way."""

_ITEM_LIMIT = MESSAGE_LIMIT - 1024

Kind: TypeAlias = Callable[[Any], requests.Request]


class Part(NamedTuple):
    """Some items of a batch, with the reply to come, or why the one item could not be sent."""

    items: list[Any]
    reply: asyncio.Future[Reply] | Refusal


async def add_many(link: Link, arrivals: Iterable[Any]) -> AddedMany:
    """A Refusal means that nothing changed, so it is raised only if the daemon took no part of the batch."""
    seq: int | None = None
    labels, errors, refusals = list[int | None](), list[ItemError](), list[Refusal]()

    async def take(part: Part) -> None:
        nonlocal seq
        try:
            outcome = await outcome_of(part, len(labels))
        except Refusal as refusal:
            refusals.append(refusal)
            outcome = _refused(part, len(labels), refusal)
        else:
            seq = seq if isinstance(part.reply, Refusal) else outcome.seq
        labels.extend(outcome.labels)
        errors.extend(outcome.errors)

    chunks = map(with_plain_neighbours, _chunks(arrivals, ARRIVALS_A_MESSAGE))
    await _pipeline(link, requests.AddMany, chunks, take)
    if seq is None and refusals:
        raise refusals[0]
    return AddedMany((await link.send(requests.Stats()))["seq"] if seq is None else seq, labels, errors)


async def adjacent_many(link: Link, pairs: Iterable[Any], min_seq: int) -> list[bool | None]:
    kind = partial(requests.AdjacentMany, min_seq=min_seq)
    answers: list[bool | None] = []

    async def take(part: Part) -> None:
        try:
            answers.extend([None] if isinstance(part.reply, Refusal) else (await part.reply)["adjacent"])
        except TooLarge:  # The reply does not fit the broker's packets.
            if len(part.items) < 2:
                raise
            for half in _in_halves(link, kind, part.items):
                await take(half)

    await _pipeline(link, kind, _chunks(pairs, PAIRS_A_MESSAGE), take)
    return answers


async def outcome_of(part: Part, first_index: int) -> AddedMany:
    """What became of a part of a batch of arrivals. Raises the refusal of a whole message."""
    if isinstance(part.reply, Refusal):
        return _refused(part, first_index, part.reply)
    reply = await part.reply
    errors = [
        ItemError(first_index + each["index"], each["code"], each["message"]) for each in reply["errors"]
    ]
    return AddedMany(reply["seq"], reply["labels"], errors)


def send_in_parts(link: Link, kind: Kind, items: list[Any]) -> Iterator[Part]:
    """Send the items in one message if they fit, and else in halves. One that cannot be encoded ends up alone."""
    try:
        encoded = encode_items(items, link.batch_bytes if len(items) > 1 else _ITEM_LIMIT)
    except Refusal as refusal:
        if len(items) == 1:
            yield Part(items, refusal)
            return
    else:
        yield Part(items, link.send(kind(msgspec.Raw(encoded))))
        return
    yield from _in_halves(link, kind, items)


def abandon(parts: Iterable[Part]) -> None:
    """Nobody will wait for these, so they are not sent again, and asyncio must not report their errors."""
    for part in parts:
        if not isinstance(part.reply, Refusal) and not part.reply.cancel() and not part.reply.cancelled():
            part.reply.exception()


def _in_halves(link: Link, kind: Kind, items: list[Any]) -> Iterator[Part]:
    yield from send_in_parts(link, kind, items[: len(items) // 2])
    yield from send_in_parts(link, kind, items[len(items) // 2 :])


def _refused(part: Part, first_index: int, refusal: Refusal) -> AddedMany:
    count, message = len(part.items), str(refusal)
    return AddedMany(
        0, [None] * count, [ItemError(first_index + at, refusal.code, message) for at in range(count)]
    )


async def _pipeline(
    link: Link, kind: Kind, chunks: Iterator[list[Any]], take: Callable[[Part], Awaitable[None]]
) -> None:
    """Hand each part to `take` in order. No later call is sent before the last part is."""
    window: deque[Part] = deque()
    try:
        async with link.turn:
            for chunk in chunks:
                for part in send_in_parts(link, kind, chunk):
                    window.append(part)
                    if len(window) >= MESSAGES_IN_FLIGHT:
                        await take(window.popleft())
        while window:
            await take(window.popleft())
    finally:
        abandon(window)


def _chunks(items: Iterable[Any], size: int) -> Iterator[list[Any]]:
    """At least one chunk, so that even an empty batch is put to the daemon."""
    iterator = iter(items)
    yield list(islice(iterator, size))
    while chunk := list(islice(iterator, size)):
        yield chunk
