"""The latest changes in the user's words. They can be told only while a change is applied, so they are kept."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager

import msgspec

from sumlabel import Event, Labelling
from sumlabel_host.log.history import check_epoch, from_another_log, take_page
from sumlabel_protocol.errors import HistoryGone

_KEPT_BYTES = 32 * 1024 * 1024
_BYTES_AN_EVENT = 100  # Beside its record
_LINGER_SECONDS = 120


class Events:
    """A graph whose events nobody has asked for lately pays nothing for them."""

    def __init__(self, labelling: Labelling, steady: asyncio.Lock) -> None:
        self._labelling, self._steady = labelling, steady
        self._followers, self._asked_at = 0, 0.0
        self._start: int | None = None
        """The change that the first record follows. None while none are kept."""
        self._records: list[bytes] = []
        self._epochs: list[int] = []
        """That of the start, and then that of each record."""
        self._size = 0

    async def want(self) -> int:
        """Keep them for a while, and return the seq of the latest."""
        self._asked_at = time.monotonic()
        if self._start is None:
            async with self._steady:
                if self._start is None:
                    self._start, self._epochs = self._labelling.seq, [self._labelling.epoch]
        return self.seq

    @contextmanager
    def followed(self) -> Iterator[None]:
        self._followers += 1
        try:
            yield
        finally:
            self._followers -= 1

    @property
    def seq(self) -> int:
        return (self._start or 0) + len(self._records)

    def are_wanted(self) -> bool:
        if (
            self._start is not None
            and not self._followers
            and time.monotonic() > self._asked_at + _LINGER_SECONDS
        ):
            self._start, self._records, self._epochs, self._size = None, [], [], 0
        return self._start is not None

    def add(self, event: Event, epoch: int) -> None:
        if self._start is not None and self._size > _KEPT_BYTES:
            count = 0
            while self._size > _KEPT_BYTES * 3 // 4 and count < len(self._records) - 1:
                self._size -= len(self._records[count]) + _BYTES_AN_EVENT
                count += 1
            del self._records[:count], self._epochs[:count]
            self._start += count
        self._records.append(msgspec.msgpack.encode(event))
        self._epochs.append(epoch)
        self._size += len(self._records[-1]) + _BYTES_AN_EVENT

    def read(self, after: int, epoch: int | None, limit: int) -> tuple[list[bytes], int]:
        """The records that follow change `after`, and the epoch of their last. Raises HistoryGone."""
        if after > self._labelling.seq:
            raise from_another_log(after)
        if self._start is None or not self._start <= after <= self.seq:
            raise HistoryGone(f"the events after {after} are not kept: sumlabel replay --events has them")
        first = after - self._start
        check_epoch(after, epoch, self._epochs[first])
        page = take_page(map(self._records.__getitem__, range(first, len(self._records))), limit)
        return page, self._epochs[first + len(page)]
