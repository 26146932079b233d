"""Cutting the stream's history, and reading from a snapshot on while that may happen."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import structlog

from sumlabel_protocol.errors import HistoryGone, Unavailable
from sumlabeld.errors import DamagedStream
from sumlabeld.store.cluster.snapshots import SnapshotBucket
from sumlabeld.store.cluster.stream import HEADER_POSITION, Reader, Stream

log = structlog.get_logger()

_STEP_BYTES = 16 * 1024 * 1024


async def prune(stream: Stream, snapshots: SnapshotBucket, retention_bytes: int) -> None:
    """Keep that many bytes, and all from the older snapshot's change on, so that either one alone may be damaged.

    JetStream tells only the size of the whole, so what goes is read first. Raises Unavailable and HistoryGone.
    """
    while len(stored := await snapshots.stored()) > 1:
        extent = await stream.extent()
        reader = Reader(stream, max(HEADER_POSITION, extent.first - 1))
        position = seq = size = 0
        async for group in reader.groups(extent.last):
            end = group.after + len(group.records)
            if end >= stored[-2] or extent.size - size - group.size < retention_bytes or size > _STEP_BYTES:
                break
            position, seq, size = reader.position, end, size + group.size
        if position:
            await stream.cut(position)
            await snapshots.delete_old()
            log.info("deleted old history", until=seq, bytes=size)
        if size <= _STEP_BYTES:
            return


@asynccontextmanager
async def despite_retention(stream: Stream, snapshots: SnapshotBucket) -> AsyncIterator[list[int]]:
    """Gives the snapshots to start from. What is missing then is damage, unless newer ones have come meanwhile."""
    stored = await snapshots.stored()
    try:
        yield stored
    except HistoryGone:
        if await snapshots.stored() != stored:
            raise Unavailable(
                "history was deleted before it could be read: if that recurs, raise retention-bytes"
            ) from None
        raise DamagedStream(stream.name, "no sound snapshot holds the changes before its first") from None
