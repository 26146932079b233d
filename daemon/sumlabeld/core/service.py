"""All that the sessions of one daemon share."""

import asyncio
from collections import Counter
from collections.abc import Coroutine
from typing import Any

from sumlabeld.access import Credentials
from sumlabeld.config import Config
from sumlabeld.core.snapshots import Snapshots
from sumlabeld.core.state import Feed
from sumlabeld.core.writer import Writer


class Service:
    def __init__(self, config: Config, credentials: Credentials, feed: Feed, stopping: asyncio.Event) -> None:
        self.config = config
        self.credentials = credentials
        self.feed = feed
        self.writer = Writer(feed, config.unknown_neighbours)
        self.snapshots = Snapshots(feed)
        self.requests: Counter[type] = Counter()
        self.refusals: Counter[str] = Counter()
        self.stopping = stopping
        self.failure: BaseException | None = None
        self.tasks: set[asyncio.Task[None]] = set()

    @property
    def trouble(self) -> str | None:
        """Why the daemon cannot do its part now. To be a replica is no trouble."""
        if self.feed.replica is not None:
            return self.feed.replica.standing().trouble
        return str(self.writer.refusal) if self.writer.refusal else None

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Run something until the daemon stops. An exception that it does not expect stops the daemon."""
        task = asyncio.create_task(work)
        self.tasks.add(task)
        task.add_done_callback(self._ended)
        return task

    def _ended(self, task: asyncio.Task[None]) -> None:
        self.tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            self.failure = self.failure or error
            self.stopping.set()
