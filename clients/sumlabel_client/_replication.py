"""Keeping a labelling equal to a daemon's."""

import asyncio
from collections.abc import Callable
from contextlib import aclosing, suppress

from sumlabel import Change, InvalidLabelling, Labelling, SumlabelError
from sumlabel_client._follow import RETRY_SECONDS, follow, read_labelling
from sumlabel_client._links.base import Link
from sumlabel_client._target import ConnectionFailed
from sumlabel_protocol.errors import HistoryGone, Unavailable

_TRANSFER_ATTEMPTS = 3


class MirrorBehind(SumlabelError, TimeoutError):
    """A mirror did not reach a change in the time given. It goes on following."""


class Replication:
    """It takes a link of its own, which wants changes, and closes it in the end."""

    def __init__(self, labelling: Labelling, apply: Callable[[Change], None], link: Link) -> None:
        self._labelling, self._apply, self._link = labelling, apply, link
        self._advanced = asyncio.Event()
        self._task: asyncio.Task[None] | None = None
        self._failure: Exception | None = None

    async def start(self) -> None:
        try:
            await self._transfer()
        except BaseException:
            await self.close()
            raise
        self._task = asyncio.create_task(self._run())

    async def wait_for(self, seq: int, timeout: float | None) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                while self._labelling.seq < seq and not self._link.is_closed:
                    self._advanced.clear()
                    await self._advanced.wait()
        if self._labelling.seq >= seq:
            return
        if self._link.is_closed:
            raise self._failure or ConnectionFailed("the mirror is closed")
        raise MirrorBehind(
            f"after {timeout:g} s the mirror is at seq {self._labelling.seq}, and not at {seq}"
        )

    async def close(self) -> None:
        await self._link.close()
        self._advanced.set()
        if self._task is not None and self._task.cancel():
            await asyncio.wait([self._task])

    async def _run(self) -> None:
        try:
            while not self._link.is_closed:
                await self._follow()
                # The daemon has another log, or no longer has the changes that are needed.
                while not await self._try_transfer() and not self._link.is_closed:
                    await asyncio.sleep(RETRY_SECONDS)
        except Exception as failure:  # Trying again cannot mend it: a token was revoked, for one.
            self._failure = failure
            await self._link.close()
            self._advanced.set()

    async def _follow(self) -> None:
        labelling = self._labelling
        with suppress(HistoryGone, InvalidLabelling):
            async with aclosing(follow(self._link, labelling.seq, labelling.epoch)) as changes:
                async for change in changes:
                    self._apply(change)
                    self._advanced.set()

    async def _try_transfer(self) -> bool:
        with suppress(ConnectionFailed, Unavailable, HistoryGone):
            await self._transfer()
            return True
        return False

    async def _transfer(self) -> None:
        """The old labelling answers queries until the new one is whole."""
        for _ in range(_TRANSFER_ATTEMPTS - 1):
            with suppress(HistoryGone):  # A newer snapshot may have replaced the one being read.
                fresh = await read_labelling(self._link)
                break
        else:
            fresh = await read_labelling(self._link)
        self._labelling._become(fresh)
        self._advanced.set()
