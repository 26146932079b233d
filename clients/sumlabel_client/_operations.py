"""The operations, each declared once for both clients.

They are written as coroutines. Those of the blocking client never suspend, so it runs them with no event loop.
"""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Sequence
from functools import partial, wraps
from inspect import iscoroutinefunction
from typing import TYPE_CHECKING, Any, Concatenate, Generic, ParamSpec, TypeAlias, TypeVar, overload

from msgspec import convert

from sumlabel import Added, AddedMany, Changed, Stats, Vertex
from sumlabel_client import _batches
from sumlabel_client._encode import as_list, drawn_arrivals, drawn_pairs
from sumlabel_client._links.base import Link, Reply
from sumlabel_protocol import requests
from sumlabel_protocol.replies import stats_in

P = ParamSpec("P")
T = TypeVar("T")
SendBatch: TypeAlias = Callable[[Link, Iterable[Any]], Awaitable[T]]

if TYPE_CHECKING:

    class operation(Generic[P, T]):
        """Tells a type checker that the method is awaited on one client and plainly called on the other."""

        def __init__(self, method: Callable[Concatenate[Any, P], Coroutine[Any, Any, T]]) -> None: ...
        @overload
        def __get__(self, graph: "Blocking", kind: object) -> Callable[P, T]: ...
        @overload
        def __get__(self, graph: "Operations", kind: object) -> Callable[P, Coroutine[Any, Any, T]]: ...
        @overload
        def __get__(self, graph: None, kind: object) -> Callable[Concatenate[Any, P], Any]: ...
        def __get__(self, graph: object, kind: object) -> Any: ...

else:

    def operation(method):
        return method


class Operations(ABC):
    @abstractmethod
    async def _call(self, request: requests.Request) -> Reply: ...

    @abstractmethod
    async def _batch(self, send: SendBatch[T], items: Iterable[Any]) -> T: ...

    @operation
    async def add(self, vertex: Vertex, neighbours: Iterable[Vertex] = ()) -> Added:
        """Add a vertex with its edges to earlier ones.

        If the new isolates do not fit a broker's packet, the vertex is stored and `isolates` is empty.
        """
        return convert(await self._call(requests.Add(vertex, as_list(neighbours))), Added)

    @operation
    async def add_many(self, arrivals: Iterable[tuple[Vertex, Iterable[Vertex]]]) -> AddedMany:
        """Add any number of vertices, in order. One that is refused is listed in `errors` and stops no other."""
        return await self._batch(_batches.add_many, drawn_arrivals(arrivals))

    @operation
    async def add_edge(self, u: Vertex, v: Vertex) -> Changed:
        """Add an edge. One endpoint may get a new label."""
        return convert(await self._call(requests.AddEdge(u, v)), Changed)

    @operation
    async def remove_edge(self, u: Vertex, v: Vertex) -> Changed:
        """Remove an edge, if it is there. One endpoint may get a new label."""
        return convert(await self._call(requests.RemoveEdge(u, v)), Changed)

    @operation
    async def remove(self, vertex: Vertex) -> Changed:
        """Remove a vertex with its edges, if it is there."""
        return convert(await self._call(requests.Remove(vertex)), Changed)

    @operation
    async def adjacent(self, u: Vertex, v: Vertex, *, min_seq: int = 0) -> bool:
        """Whether two vertices are adjacent. Raises UnknownVertex."""
        return bool((await self._call(requests.Adjacent(u, v, min_seq=min_seq)))["adjacent"])

    @operation
    async def adjacent_many(
        self, pairs: Iterable[Sequence[Vertex]], *, min_seq: int = 0
    ) -> list[bool | None]:
        """Answer for any number of pairs, with None where an item is not two known vertices."""
        return await self._batch(partial(_batches.adjacent_many, min_seq=min_seq), drawn_pairs(pairs))

    @operation
    async def adjacent_labels(self, a: int, b: int, *, min_seq: int = 0) -> bool:
        """Whether the vertices with these labels are adjacent. Raises UnknownLabel."""
        return bool((await self._call(requests.AdjacentLabels((a, b), min_seq=min_seq)))["adjacent"])

    @operation
    async def label(self, vertex: Vertex, *, min_seq: int = 0) -> int:
        """The label of a vertex. Raises UnknownVertex."""
        return int((await self._call(requests.Label(vertex, min_seq=min_seq)))["label"])

    @operation
    async def neighbours(self, vertex: Vertex, *, min_seq: int = 0) -> list[Vertex]:
        """The neighbours of a vertex, which costs the daemon a pass over all labels."""
        return list((await self._call(requests.Neighbours(vertex, min_seq=min_seq)))["neighbours"])

    @operation
    async def stats(self, *, min_seq: int = 0) -> Stats:
        """The size of the graph, and where its labelling stands. From a cluster, also `role` and `lag`."""
        return stats_in(await self._call(requests.Stats(min_seq=min_seq)))

    @operation
    async def snapshot(self) -> int:
        """Have the daemon write a snapshot now, and return its seq."""
        return int((await self._call(requests.Snapshot()))["seq"])


class Blocking(Operations):
    """The same operations, as methods that return their result."""


def _to_its_end(method: Callable[P, Coroutine[Any, Any, T]]) -> Callable[P, T]:
    @wraps(method)
    def run(*arguments: P.args, **options: P.kwargs) -> T:
        try:
            method(*arguments, **options).send(None)
        except StopIteration as end:
            result: T = end.value
            return result
        raise RuntimeError(f"{method.__name__} needs an event loop")

    return run


for _name, _method in vars(Operations).items():
    if iscoroutinefunction(_method) and not _name.startswith("_"):
        setattr(Blocking, _name, _to_its_end(_method))
