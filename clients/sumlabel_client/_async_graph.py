"""The asyncio client."""

import asyncio
import ssl
from collections.abc import AsyncGenerator, Generator, Iterable, Sequence
from contextlib import aclosing
from typing import Any, Self
from weakref import WeakSet

from msgspec import convert

from sumlabel import Added, AddedMany, Change, Changed, Stats, Vertex
from sumlabel_client import _batches
from sumlabel_client._encode import as_list, drawn_arrivals, drawn_pairs
from sumlabel_client._follow import follow, read_epoch
from sumlabel_client._links.base import Link, Reply, make_link
from sumlabel_client._mirror import Mirror, SyncMirror
from sumlabel_client._replication import Replication
from sumlabel_client._target import ConnectionFailed, Target
from sumlabel_protocol import requests
from sumlabel_protocol.replies import stats_in


def connect(
    address: str | Sequence[str] | None = None,
    *,
    token: str | None = None,
    password: str | None = None,
    tls: ssl.SSLContext | None = None,
    timeout: float = 30,
) -> "AsyncGraph":
    """A client for `async with`, or to await and later close.

    `address` is unix:PATH, tcp://HOST:PORT, tls://HOST:PORT, mqtt://[USER@]HOST:PORT/GRAPH or mqtts://...,
    or several daemons of a cluster. Without it, the client finds a daemon that was started with no arguments.
    `token` is for a daemon and `password` for a broker. `tls` takes the place of the system's authorities.
    A request is sent again after each reconnection, and raises ConnectionFailed after `timeout` seconds
    in which no request was answered.
    """
    return AsyncGraph(Target.of(address, token, password, tls, timeout))


class AsyncGraph:
    """A daemon's graph, as `connect` gives it.

    Calls take effect in the order in which they start, and a refused one raises a Refusal. A write returns
    once it is on disk. A query with `min_seq` is answered from that change or a later one.
    """

    def __init__(self, target: Target) -> None:
        self._target = target
        self._made_link: Link | None = None
        self._is_closed = False
        self._followers: WeakSet[Link | Replication] = WeakSet()

    def __repr__(self) -> str:
        return f"<AsyncGraph {self._target}>"

    def __await__(self) -> Generator[Any, None, Self]:
        return self.__aenter__().__await__()

    async def __aenter__(self) -> Self:
        if self._is_closed:
            raise ConnectionFailed("the client is closed: call connect again")
        if self._made_link is None:
            self._made_link = make_link(self._target)
            try:
                await self._made_link.open()
            except BaseException:
                self._made_link = None
                raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Close the connection, and end this client's mirrors and subscriptions. Calls in flight fail."""
        self._is_closed = True
        parts = [*self._followers, *filter(None, [self._made_link])]
        # Together, so that a cancellation in the middle leaves none of them open.
        await asyncio.shield(asyncio.gather(*(part.close() for part in parts)))

    async def add(self, vertex: Vertex, neighbours: Iterable[Vertex] = ()) -> Added:
        """Add a vertex with its edges to earlier ones.

        If the new isolates do not fit a broker's packet, the vertex is stored and `isolates` is empty.
        """
        return convert(await self._call(requests.Add(vertex, as_list(neighbours))), Added)

    async def add_many(self, arrivals: Iterable[tuple[Vertex, Iterable[Vertex]]]) -> AddedMany:
        """Add any number of vertices, in order. One that is refused is listed in `errors` and stops no other."""
        return await _batches.add_many(self._link, drawn_arrivals(arrivals))

    async def add_edge(self, u: Vertex, v: Vertex) -> Changed:
        """Add an edge. One endpoint may get a new label."""
        return convert(await self._call(requests.AddEdge(u, v)), Changed)

    async def remove_edge(self, u: Vertex, v: Vertex) -> Changed:
        """Remove an edge, if it is there. One endpoint may get a new label."""
        return convert(await self._call(requests.RemoveEdge(u, v)), Changed)

    async def remove(self, vertex: Vertex) -> Changed:
        """Remove a vertex with its edges, if it is there."""
        return convert(await self._call(requests.Remove(vertex)), Changed)

    async def adjacent(self, u: Vertex, v: Vertex, *, min_seq: int = 0) -> bool:
        """Whether two vertices are adjacent. Raises UnknownVertex."""
        return bool((await self._call(requests.Adjacent(u, v, min_seq=min_seq)))["adjacent"])

    async def adjacent_many(
        self, pairs: Iterable[Sequence[Vertex]], *, min_seq: int = 0
    ) -> list[bool | None]:
        """Answer for any number of pairs, with None where an item is not two known vertices."""
        return await _batches.adjacent_many(self._link, drawn_pairs(pairs), min_seq)

    async def adjacent_labels(self, a: int, b: int, *, min_seq: int = 0) -> bool:
        """Whether the vertices with these labels are adjacent. Raises UnknownLabel."""
        return bool((await self._call(requests.AdjacentLabels((a, b), min_seq=min_seq)))["adjacent"])

    async def label(self, vertex: Vertex, *, min_seq: int = 0) -> int:
        """The label of a vertex. Raises UnknownVertex."""
        return int((await self._call(requests.Label(vertex, min_seq=min_seq)))["label"])

    async def neighbours(self, vertex: Vertex, *, min_seq: int = 0) -> list[Vertex]:
        """The neighbours of a vertex, which costs the daemon a pass over all labels."""
        return list((await self._call(requests.Neighbours(vertex, min_seq=min_seq)))["neighbours"])

    async def stats(self, *, min_seq: int = 0) -> Stats:
        """The size of the graph, and where its labelling stands. From a cluster, also `role` and `lag`."""
        return stats_in(await self._call(requests.Stats(min_seq=min_seq)))

    async def snapshot(self) -> int:
        """Have the daemon write a snapshot now, and return its seq."""
        return int((await self._call(requests.Snapshot()))["seq"])

    def subscribe(self, after: int | None = None) -> AsyncGenerator[Change, None]:
        """Every change that follows change `after`, or this call, without a gap and across reconnections.

        It ends when the client is closed, and raises HistoryGone if the daemon no longer has the changes,
        or turns out to have another log.
        """
        if after is not None:
            return self._changes_after(after)
        # Asked now, and not at the first step, so that no write in between is missed.
        now = self._link.send(requests.Stats())
        now.add_done_callback(lambda _: now.cancelled() or now.exception())
        return self._changes_after(now)

    async def mirror(self) -> Mirror:
        """A live local copy, which holds at least every write that was answered before this call."""
        mirror = Mirror()
        await self._replicate(mirror)
        return mirror

    @property
    def _link(self) -> Link:
        if self._is_closed:
            raise ConnectionFailed("the client is closed")
        if self._made_link is None:
            raise ConnectionFailed("the client is not open: use `async with connect(...)`, or await it")
        return self._made_link

    async def _call(self, request: requests.Request) -> Reply:
        link = self._link
        async with link.turn:
            reply = link.send(request)
        return await reply

    def _link_for_changes(self) -> Link:
        """It starts at the daemon that this client talks to, which of a cluster's has all of its writes."""
        address = self._link.address
        link = make_link(self._target, wants_changes=True)
        link.address = address
        return link

    async def _changes_after(self, start: int | asyncio.Future[Reply]) -> AsyncGenerator[Change, None]:
        after = (await start)["seq"] if isinstance(start, asyncio.Future) else start
        link = self._link_for_changes()
        self._followers.add(link)
        try:
            async with aclosing(follow(link, after, await read_epoch(link, after))) as changes:
                async for change in changes:
                    yield change
        finally:
            await link.close()

    async def _replicate(self, mirror: Mirror | SyncMirror) -> None:
        replication = mirror._attach(self._link_for_changes())
        self._followers.add(replication)
        await replication.start()
