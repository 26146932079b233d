"""Mirrors: live local copies of a daemon's labelling, for the asyncio and the blocking client."""

import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import wraps
from typing import Any, Self, TypeVar, cast

from sumlabel import Change, Labelling
from sumlabel_client._background import Background
from sumlabel_client._links.base import Link
from sumlabel_client._replication import Replication
from sumlabel_client._target import ConnectionFailed

Method = TypeVar("Method", bound=Callable[..., Any])


def _steadily(method: Method) -> Method:
    """The method, run while no change is applied. What it would yield is listed first."""

    @wraps(method)
    def run(self: "_Following", *arguments: object, **options: object) -> object:
        with self._steady:
            result = method(self, *arguments, **options)
            return iter(list(result)) if isinstance(result, Iterator) else result

    return cast(Method, run)


class _Following(Labelling):
    """A labelling that changes under its reader. Each call sees it between two changes."""

    _replication: Replication

    def __init__(self) -> None:
        super().__init__()
        # A query is one call into the kernel, and so is a change. Only what takes several needs the lock.
        self._steady = threading.RLock()

    def _attach(self, link: Link) -> Replication:
        self._replication = Replication(self, self._apply, link)
        return self._replication

    def apply(self, change: Change) -> None:
        """A mirror takes its changes from the daemon alone."""
        raise TypeError("a mirror follows its daemon: apply changes to a copy.copy of it")

    _apply = _steadily(Labelling.apply)
    __reduce__ = _steadily(Labelling.__reduce__)
    _become = _steadily(Labelling._become)
    stats = _steadily(Labelling.stats)
    labels = _steadily(Labelling.labels)
    isolates = _steadily(Labelling.isolates)
    edges = _steadily(Labelling.edges)
    arrivals = _steadily(Labelling.arrivals)
    to_networkx = _steadily(Labelling.to_networkx)
    check = _steadily(Labelling.check)


class Mirror(_Following):
    """A labelling that follows a daemon's, and so answers queries with no round trip. `AsyncGraph.mirror` makes one.

    It is always the daemon's labelling as of `seq`. While the daemon is out of reach it goes on answering,
    and afterwards it catches up by itself. If the daemon turns out to have another log, `seq` may go back.
    """

    async def wait_for(self, seq: int, timeout: float | None = None) -> None:
        """Wait until the mirror holds change `seq`, such as that of a write's reply. Raises MirrorBehind."""
        await self._replication.wait_for(seq, timeout)

    async def close(self) -> None:
        """Stop following. The mirror still answers, as of its last change."""
        await self._replication.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()


class SyncMirror(_Following):
    """A Mirror that a thread keeps up to date. `SyncGraph.mirror` makes one, and threads may share it."""

    def __init__(self, background: Background) -> None:
        super().__init__()
        self._background = background

    def wait_for(self, seq: int, timeout: float | None = None) -> None:
        """Wait until the mirror holds change `seq`, such as that of a write's reply. Raises MirrorBehind."""
        if self.seq < seq:
            self._background.run(self._replication.wait_for, seq, timeout)

    def close(self) -> None:
        """Stop following. The mirror still answers, as of its last change."""
        with suppress(ConnectionFailed):
            self._background.run(self._replication.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
