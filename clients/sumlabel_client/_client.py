"""What one client has open: its link, its subscriptions and its mirrors. All of it lives on one event loop."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import aclosing
from weakref import WeakSet

from sumlabel import Change
from sumlabel_client._follow import follow, read_epoch
from sumlabel_client._links.base import Link, Reply
from sumlabel_client._links.socket import SocketLink
from sumlabel_client._mirror import Mirror, SyncMirror
from sumlabel_client._replication import Replication
from sumlabel_client._target import ConnectionFailed, Target


class Client:
    def __init__(self, target: Target) -> None:
        self.target = target
        self.is_closed = False
        self._link: Link | None = None
        self._followers: WeakSet[Link | Replication] = WeakSet()

    @property
    def link(self) -> Link:
        if self.is_closed:
            raise ConnectionFailed("the client is closed")
        if self._link is None:
            raise ConnectionFailed("the client is not open: use `async with connect(...)`, or await it")
        return self._link

    async def open(self, lazily: bool = False) -> None:
        """Connect now, or `lazily` when the link is first needed."""
        if self.is_closed:
            raise ConnectionFailed("the client is closed: call connect again")
        if self._link is None:
            self._link = self._make_link()
            try:
                if not lazily:
                    await self._link.open()
            except BaseException:
                self._link = None
                raise

    async def close(self) -> None:
        self.is_closed = True
        parts = [*self._followers, *filter(None, [self._link])]
        # Together, so that a cancellation in the middle leaves none of them open.
        await asyncio.shield(asyncio.gather(*(part.close() for part in parts)))

    async def changes_after(self, start: int | asyncio.Future[Reply]) -> AsyncGenerator[Change, None]:
        after = (await start)["seq"] if isinstance(start, asyncio.Future) else start
        link = self._link_for_changes()
        self._followers.add(link)
        try:
            async with aclosing(follow(link, after, await read_epoch(link, after))) as changes:
                async for change in changes:
                    yield change
        finally:
            await link.close()

    async def replicate(self, mirror: Mirror | SyncMirror) -> None:
        replication = mirror._attach(self._link_for_changes())
        self._followers.add(replication)
        await replication.start()

    def _link_for_changes(self) -> Link:
        """It starts at the daemon that this client talks to, which of a cluster's has all of its writes."""
        address = self.link.address
        link = self._make_link(wants_changes=True)
        link.address = address
        return link

    def _make_link(self, wants_changes: bool = False) -> Link:
        if self.target.addresses[0].is_broker:
            from sumlabel_client._links.mqtt import MqttLink

            return MqttLink(self.target, wants_changes)
        return SocketLink(self.target, wants_changes)
