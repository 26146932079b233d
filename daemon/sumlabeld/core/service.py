"""All that the sessions of one daemon share."""

import asyncio
from collections import Counter
from collections.abc import Coroutine
from typing import Any

from sumlabeld.access import Credentials, Guesses
from sumlabeld.config import Config
from sumlabeld.core.snapshots import Snapshots
from sumlabeld.core.state import State
from sumlabeld.core.writer import Writer


class Service:
    def __init__(
        self, config: Config, credentials: Credentials, state: State, stopping: asyncio.Event
    ) -> None:
        self.config = config
        self.credentials = credentials
        self.guesses = Guesses()
        self.state = state
        self.writer = Writer(state, config.unknown_neighbours_rule)
        self.snapshots = Snapshots(state)
        self.requests: Counter[type] = Counter()
        self.refusals: Counter[str] = Counter()
        self.stopping = stopping
        self.failure: BaseException | None = None
        self.tasks: set[asyncio.Task[None]] = set()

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
