"""Following the change feed without a gap, over any link."""

import asyncio
import io
from collections.abc import AsyncGenerator, Callable
from contextlib import suppress
from functools import partial

import msgspec

from sumlabel import BadRequest, Change, Labelling
from sumlabel_client._links.base import Link, Reply
from sumlabel_client._target import ConnectionFailed
from sumlabel_protocol import requests
from sumlabel_protocol.encodings import encoding_of
from sumlabel_protocol.errors import HistoryGone, TooLarge, Unavailable
from sumlabel_protocol.log.frames import BrokenFrame
from sumlabel_protocol.log.snapshot import decode_snapshot

# A lost last change leaves no gap to notice, and a dead connection no sign, so a quiet feed is asked this often.
_QUIET_SECONDS = 2
RETRY_SECONDS = 0.5
_SMALLEST_PAGE = 1024


async def follow(link: Link, after: int, epoch: int | None) -> AsyncGenerator[Change, None]:
    """Every change after the given one, until the link is closed. Raises HistoryGone.

    A change that is pushed is taken if it is the next one, from the same run of the daemon as the last.
    In every other case the daemon is asked, and it checks that its log is the one followed so far.
    """
    while not link.is_closed:
        try:
            missed, head = await _read_missed(link, after, epoch)
        except (ConnectionFailed, Unavailable):
            await asyncio.sleep(0 if link.is_closed else RETRY_SECONDS)
            continue
        for change in missed:
            after, epoch = change.seq, change.epoch
            yield change
        while after >= head and (pushed := _decode(await link.next_pushed(_QUIET_SECONDS))):
            if pushed.epoch != epoch or pushed.seq > after + 1:
                break
            if pushed.seq > after:
                after = pushed.seq
                yield pushed


async def read_epoch(link: Link, seq: int) -> int | None:
    """The epoch of a change, by which to know its log again, if the daemon can tell."""
    with suppress(HistoryGone, ConnectionFailed, Unavailable):
        if seq > 0 and (changes := (await _read_changes(link, seq - 1, None))[0]):
            return changes[0].epoch
    return None


async def _read_missed(link: Link, after: int, epoch: int | None) -> tuple[list[Change], int]:
    try:
        return await _read_changes(link, after, epoch)
    except HistoryGone:
        if not link.target.has_replicas:
            raise
    # A replica that is merely behind gives the same refusal, so it gets some time to catch up.
    with suppress(ConnectionFailed, Unavailable):
        await link.send(requests.Stats(min_seq=after))
    return await _read_changes(link, after, epoch)


def _decode(payload: bytes | None) -> Change | None:
    """None for anything else, such as the notice of a change that was too large for the broker."""
    try:
        return msgspec.convert(encoding_of(payload).decode(payload), Change) if payload else None
    except (BadRequest, msgspec.ValidationError):
        return None


async def read_labelling(link: Link) -> Labelling:
    """A copy of the daemon's labelling, from its newest snapshot and the changes since. Raises HistoryGone."""
    wanted = (await link.send(requests.Stats()))["seq"]
    labelling = await _read_snapshot(link)
    while labelling.seq < wanted:
        changes, head = await _read_changes(link, labelling.seq, labelling.epoch)
        wanted = min(wanted, head)
        for change in changes:
            labelling.apply(change)
    return labelling


async def _read_changes(link: Link, after: int, epoch: int | None) -> tuple[list[Change], int]:
    """The next few changes, if there are any, and the seq of the daemon's last."""
    page = await _read_page(link, partial(requests.ReadChanges, after, epoch, 0))
    data, size = bytearray(page["data"]), page["size"]
    while len(data) < size == page["size"]:
        page = await _read_page(link, partial(requests.ReadChanges, after, epoch, len(data)))
        data += page["data"]
    with suppress(msgspec.DecodeError):
        if size == page["size"]:
            return msgspec.msgpack.decode(data, type=list[Change]), page["seq"]
    raise Unavailable("the daemon's log changed while it was read")


async def _read_snapshot(link: Link) -> Labelling:
    data, seq = io.BytesIO(), None
    while True:
        page = await _read_page(link, partial(requests.ReadSnapshot, seq, data.tell()))
        seq = page["seq"]
        data.write(page["data"])
        if data.tell() >= page["size"]:
            break
    # There may be none yet, or a damaged one. The log has all that it would have had.
    with suppress(BrokenFrame):
        if size := data.tell():
            return (await asyncio.to_thread(decode_snapshot, data, size, "the daemon's snapshot"))[1]
    return Labelling()


async def _read_page(link: Link, request_of_size: Callable[[int], requests.Request]) -> Reply:
    """Only the daemon knows the broker's packet limit, so pages shrink until it lets one through."""
    while True:
        try:
            return await link.send(request_of_size(link.page_bytes))
        except TooLarge:
            if link.page_bytes <= _SMALLEST_PAGE:
                raise
            link.page_bytes //= 2
