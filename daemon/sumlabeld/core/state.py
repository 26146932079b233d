"""The labelling as far as it is durable, and the changes that led to it."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator

import msgspec

from sumlabel import Change, Event, Stats
from sumlabel.difference import Comparison
from sumlabel.serving import apply_in_steps, is_long
from sumlabel.window.clock import Window
from sumlabel_host.log.history import check_epoch, from_another_log, take_page
from sumlabel_protocol.log.ledger import Notes
from sumlabel_protocol.log.records import decode_record, epoch_of
from sumlabeld.core.events import Events
from sumlabeld.store import Store

PAGE_BYTES = 64 * 1024
_RECENT_BYTES = 512 * 1024


class State:
    """Readers pull changes at their own pace, from memory if they are recent and else from the store.

    So nothing is queued for a subscriber, and a slow one costs neither a writer's time nor memory.
    """

    def __init__(self, store: Store, window: Window | None = None) -> None:
        self.store, self.labelling, self.ledger = store, store.labelling, store.ledger
        self.window = window
        self.writing = asyncio.Lock()
        """Held from labelling a group to showing it, during which the ledger's times are ahead of the labelling."""
        self.steady = asyncio.Lock()
        """Whoever holds this can read the labelling in steps, or from a thread, and it will not change."""
        self.events = Events(self.labelling, self.steady)
        self._recent: list[bytes] = []
        self._recent_bytes = 0
        self._advanced = asyncio.Event()

    async def advance(self, changes: list[Change], records: list[bytes], notes: bytes) -> None:
        """Show changes that are now durable."""
        async with self.steady:
            unbroken, tells = 0, self.events.are_wanted()
            for change, record in zip(changes, records, strict=True):
                if unbroken > PAGE_BYTES:
                    unbroken = 0
                    await asyncio.sleep(0)
                if len(record) > PAGE_BYTES // 2 and (tells or is_long(change)):
                    await self._apply_long(change, record, tells)
                elif tells:
                    comparison = Comparison(self.labelling, change)
                    self.labelling.apply(change)
                    self._remember(record)
                    self.events.add(comparison.event(), change.epoch)
                else:
                    self.labelling.apply(change)
                    self._remember(record)
                unbroken += len(record)
            if notes:
                self.ledger.take(decode_record(notes, Notes))
        self._advanced.set()
        self._advanced.clear()

    async def _apply_long(self, change: Change, record: bytes, tells: bool) -> None:
        comparison = await asyncio.to_thread(Comparison, self.labelling, change) if tells else None
        for _ in apply_in_steps(self.labelling, change):
            await asyncio.sleep(0)
        self._remember(record)
        if comparison is not None:
            self.events.add(await asyncio.to_thread(comparison.event), change.epoch)

    def stats(self) -> Stats:
        window = self.window and self.window.stats(self.ledger.times.settled)
        return msgspec.structs.replace(self.store.stats(), window=window)

    async def wait_for(self, seq: int) -> None:
        while self.labelling.seq < seq:
            await self._advanced.wait()

    async def read(self, after: int, epoch: int | None, limit: int = PAGE_BYTES) -> list[bytes]:
        """The records that follow change `after`, which must have `epoch` if one is given. Raises HistoryGone."""
        behind = self.labelling.seq - after
        if behind < 0:
            raise from_another_log(after)
        if behind == 0:
            check_epoch(after, epoch, self.labelling.epoch)
            return []
        start = len(self._recent) - behind
        if start < 0 or (start == 0 and epoch is not None):
            return await self.store.read(after, epoch, limit, self.labelling.seq)
        if epoch is not None:
            check_epoch(after, epoch, epoch_of(self._recent[start - 1]))
        return take_page(map(self._recent.__getitem__, range(start, len(self._recent))), limit)

    async def follow(self, after: int) -> AsyncIterator[list[Change]]:
        """Every change from there on, without a gap, a page at a time."""
        while True:
            await self.wait_for(after + 1)
            records = await self.read(after, None)
            after += len(records)
            yield [msgspec.msgpack.decode(record, type=Change) for record in records]
            await asyncio.sleep(0)

    async def follow_events(self, after: int) -> AsyncGenerator[list[Event], None]:
        """The same for events, from what `events.want` gave on. One who falls too far behind gets HistoryGone."""
        with self.events.followed():
            while True:
                while self.events.seq <= after:
                    await self._advanced.wait()
                records, _ = self.events.read(after, None, PAGE_BYTES)
                after += len(records)
                yield [msgspec.msgpack.decode(record, type=Event) for record in records]
                await asyncio.sleep(0)

    def _remember(self, record: bytes) -> None:
        if self._recent_bytes > 2 * _RECENT_BYTES:
            count = 0
            while self._recent_bytes > _RECENT_BYTES:
                self._recent_bytes -= len(self._recent[count])
                count += 1
            del self._recent[:count]
        self._recent.append(record)
        self._recent_bytes += len(record)
