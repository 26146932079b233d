"""Taking snapshots while clients are served."""

import asyncio
import time

import structlog

from sumlabel.image import Image
from sumlabel_protocol.errors import Unavailable
from sumlabeld.core.state import Feed

log = structlog.get_logger()


class Snapshots:
    """Queries never wait for a snapshot. Writes wait only while the tables are copied."""

    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self._one_at_a_time = asyncio.Lock()

    async def take_when_due(self) -> None:
        feed = self._feed
        while True:
            seq = feed.labelling.seq
            if feed.store.wants_snapshot(feed.labelling.stats()):
                try:
                    await self.take()
                except Unavailable as refusal:
                    log.warning("could not write a snapshot", reason=str(refusal))
            await feed.wait_for(seq + 1)

    async def take(self) -> dict[str, int]:
        async with self._one_at_a_time:
            started = time.monotonic()
            async with self._feed.steady:
                image = await asyncio.to_thread(Image, self._feed.labelling)
            size = await self._feed.store.save_snapshot(image)
            seconds = round(time.monotonic() - started, 3)
            log.info("wrote a snapshot", seq=image.outline.seq, bytes=size, seconds=seconds)
            return {"seq": image.outline.seq, "size": size}
