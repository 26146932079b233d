"""The blocking client. Its methods are those of AsyncGraph, which documents them."""

import ssl
import threading
from collections.abc import Generator, Iterable, Sequence
from contextlib import suppress
from typing import Self, TypeVar

from msgspec import convert

from sumlabel import Added, AddedMany, Change, Changed, Refusal, Stats, Vertex
from sumlabel_client import _batches
from sumlabel_client._async_graph import AsyncGraph
from sumlabel_client._background import Background
from sumlabel_client._encode import as_list, drawn_arrivals, drawn_pairs
from sumlabel_client._links.base import Reply, make_link
from sumlabel_client._links.direct import DirectConnection
from sumlabel_client._mirror import SyncMirror
from sumlabel_client._target import ConnectionFailed, Target
from sumlabel_protocol import requests
from sumlabel_protocol.addresses import Address
from sumlabel_protocol.replies import passing_refusal_in, refusal_in, stats_in

T = TypeVar("T")


def connect_sync(
    address: str | Sequence[str] | None = None,
    *,
    token: str | None = None,
    password: str | None = None,
    tls: ssl.SSLContext | None = None,
    timeout: float = 30,
) -> "SyncGraph":
    """An open client, for `with` or to close later. The arguments are those of `connect`."""
    return SyncGraph(Target.of(address, token, password, tls, timeout))


def _documented_as_async(cls: type[T]) -> type[T]:
    for name, method in vars(cls).items():
        if not name.startswith("_"):
            method.__doc__ = getattr(AsyncGraph, name).__doc__
    return cls


@_documented_as_async
class SyncGraph:
    """A daemon's graph, as `connect_sync` gives it, for programs without asyncio. Threads may share one."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self._graph = AsyncGraph(target)
        self._direct: DirectConnection | None = None
        self._direct_is_free = threading.Lock()
        self._background = Background(at_end=self._graph.close)
        try:
            if target.addresses[0].is_broker or target.has_replicas:
                self._background.run(self._graph.__aenter__)
            else:
                self._direct = self._first_connection()
                self._background.run(self._link_lazily)
        except BaseException:
            self.close()
            raise

    def __repr__(self) -> str:
        return f"<SyncGraph {self._target}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if not self._background.is_here:  # The child of a fork must leave its parent's connection alone.
            return
        self._background.close()
        if direct := self._direct:
            direct.interrupt()
        with self._direct_is_free:
            self._drop_direct()

    def add(self, vertex: Vertex, neighbours: Iterable[Vertex] = ()) -> Added:
        return convert(self._call(requests.Add(vertex, as_list(neighbours))), Added)

    def add_many(self, arrivals: Iterable[tuple[Vertex, Iterable[Vertex]]]) -> AddedMany:
        listed = _listed(drawn_arrivals(arrivals))
        return self._background.run(lambda: _batches.add_many(self._graph._link, listed))

    def add_edge(self, u: Vertex, v: Vertex) -> Changed:
        return convert(self._call(requests.AddEdge(u, v)), Changed)

    def remove_edge(self, u: Vertex, v: Vertex) -> Changed:
        return convert(self._call(requests.RemoveEdge(u, v)), Changed)

    def remove(self, vertex: Vertex) -> Changed:
        return convert(self._call(requests.Remove(vertex)), Changed)

    def adjacent(self, u: Vertex, v: Vertex, *, min_seq: int = 0) -> bool:
        return bool(self._call(requests.Adjacent(u, v, min_seq=min_seq))["adjacent"])

    def adjacent_many(self, pairs: Iterable[Sequence[Vertex]], *, min_seq: int = 0) -> list[bool | None]:
        listed = _listed(drawn_pairs(pairs))
        return self._background.run(lambda: _batches.adjacent_many(self._graph._link, listed, min_seq))

    def adjacent_labels(self, a: int, b: int, *, min_seq: int = 0) -> bool:
        return bool(self._call(requests.AdjacentLabels((a, b), min_seq=min_seq))["adjacent"])

    def label(self, vertex: Vertex, *, min_seq: int = 0) -> int:
        return int(self._call(requests.Label(vertex, min_seq=min_seq))["label"])

    def neighbours(self, vertex: Vertex, *, min_seq: int = 0) -> list[Vertex]:
        return list(self._call(requests.Neighbours(vertex, min_seq=min_seq))["neighbours"])

    def stats(self, *, min_seq: int = 0) -> Stats:
        return stats_in(self._call(requests.Stats(min_seq=min_seq)))

    def snapshot(self) -> int:
        return int(self._call(requests.Snapshot())["seq"])

    def subscribe(self, after: int | None = None) -> Generator[Change, None, None]:
        return self._changes_after(self.stats().seq if after is None else after)

    def mirror(self) -> SyncMirror:
        mirror = SyncMirror(self._background)
        self._background.run(self._graph._replicate, mirror)
        return mirror

    def _changes_after(self, after: int) -> Generator[Change, None, None]:
        changes = self._graph.subscribe(after)
        try:
            while change := self._background.run(lambda: anext(changes, None)):
                yield change
        except ConnectionFailed:
            if not self._graph._is_closed:
                raise
        finally:
            # After Ctrl-C the generator is still running, and the cancellation closes it.
            with suppress(ConnectionFailed, RuntimeError):
                self._background.run(changes.aclose)

    def _call(self, request: requests.Request) -> Reply:
        """Over the direct connection if it is up and free, and else over the link, which retries."""
        if self._direct and self._background.is_open and self._direct_is_free.acquire(blocking=False):
            try:
                reply = self._call_directly(request)
            finally:
                self._direct_is_free.release()
            if reply is not None:
                return reply
        reply, address = self._background.run(self._call_over_link, request)
        if self._direct is None and not address.is_broker:
            self._restore_direct(address)
        return reply

    def _call_directly(self, request: requests.Request) -> Reply | None:
        """None leaves the request to the link."""
        if self._direct is None:
            return None
        try:
            reply = self._direct.call(request)
        except Refusal:  # It could not be encoded, so nothing was sent.
            raise
        except OSError as error:
            self._drop_direct()
            if isinstance(error, TimeoutError) and not self._target.has_replicas:
                raise self._target.silent() from None
            return None
        except BaseException:  # After Ctrl-C, the reply would be taken for that of the next request.
            self._drop_direct()
            raise
        if (refusal := refusal_in(reply)) is None:
            return reply
        if self._target.has_replicas and passing_refusal_in(reply):
            self._drop_direct()
            return None
        raise refusal

    async def _call_over_link(self, request: requests.Request) -> tuple[Reply, Address]:
        link = self._graph._link
        return await link.send(request), link.address

    async def _link_lazily(self) -> None:
        self._graph._made_link = make_link(self._target)

    def _first_connection(self) -> DirectConnection:
        try:
            return DirectConnection(self._target, self._target.addresses[0])
        except OSError as error:
            raise self._target.unreachable(error) from None

    def _restore_direct(self, address: Address) -> None:
        if self._direct_is_free.acquire(blocking=False):
            try:
                with suppress(OSError, Refusal):
                    if self._direct is None and self._background.is_open:
                        self._direct = DirectConnection(self._target, address)
            finally:
                self._direct_is_free.release()

    def _drop_direct(self) -> None:
        if self._direct is not None:
            self._direct.close()
            self._direct = None


def _listed(items: Iterable[T]) -> list[T]:
    """An iterable is read in the caller's thread, to which a database cursor, for one, is tied."""
    return items if isinstance(items, list) else list(items)
