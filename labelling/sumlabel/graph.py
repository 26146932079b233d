"""SumGraph: a labelling and its labeller in one object, for use without a daemon."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

from sumlabel import orders
from sumlabel.change import Change, Vertex
from sumlabel.errors import BadRequest, Refusal
from sumlabel.ids import as_pairs, canonical, is_collection, show
from sumlabel.image import restore
from sumlabel.labeller import Batch, Labeller
from sumlabel.labelling import Labelling
from sumlabel.results import Added, AddedMany, Changed, ChangedMany
from sumlabel.settings import (
    DEFAULT_CAPACITY,
    DEFAULT_SEARCH_LIMIT,
    IsolateMode,
    Settings,
    Strategy,
    UnknownNeighbours,
)

if TYPE_CHECKING:
    import networkx

T = TypeVar("T")


class SumGraph(Labelling):
    """A graph that is kept as a sum labelling and nothing else.

    >>> graph = SumGraph()
    >>> graph.add("a").label, graph.add("b", ["a"]).label, graph.isolates()
    (1, 5, [6])
    >>> graph.adjacent("a", "b")
    True

    A write that is refused raises a Refusal and changes nothing. Write from one thread at a time.
    A write that adds takes `unknown_neighbours` for that call alone.
    """

    def __init__(
        self,
        *,
        strategy: Strategy = "auto",
        isolates: IsolateMode = "shared",
        search_limit: int = DEFAULT_SEARCH_LIMIT,
        capacity: int = DEFAULT_CAPACITY,
        unknown_neighbours: UnknownNeighbours = "reject",
    ) -> None:
        super().__init__()
        settings = Settings(
            strategy=strategy, isolates=isolates, search_limit=search_limit, capacity=capacity
        )
        self._start_labeller(settings, unknown_neighbours)

    def _start_labeller(self, settings: Settings, unknown_neighbours: UnknownNeighbours) -> None:
        self._rules = settings, unknown_neighbours
        # The labeller gets a proxy so that no cycle keeps the tables alive after the graph.
        self._labeller = Labeller(weakref.proxy(self), settings, unknown_neighbours)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), super().__reduce__()[1], *self._rules)

    @classmethod
    def from_networkx(
        cls, graph: networkx.Graph[Any], order: orders.Order = "file", *, seed: int = 0, **settings: Any
    ) -> Self:
        """Label a NetworkX graph, whose vertices arrive in the given order. `settings` go to the constructor.

        Directions and parallel edges are ignored. A self-loop, or a node that is no vertex id, is refused.
        """
        graph = graph.to_undirected(as_view=True) if graph.is_directed() else graph
        nodes: dict[Vertex, Vertex] = {}
        for node in graph:
            if (twin := nodes.setdefault(canonical(node), node)) is not node:
                raise BadRequest(f"the nodes {show(twin)} and {show(node)} would be one vertex")
        labelled = cls(**settings)
        stream = list(orders.arrivals(graph, orders.ordered(graph, order, seed)))
        if errors := labelled.add_many(stream).errors:
            raise errors[0].exception()
        return labelled

    def add(
        self,
        vertex: Vertex,
        neighbours: Iterable[Vertex] = (),
        *,
        unknown_neighbours: UnknownNeighbours | None = None,
    ) -> Added:
        """Add a vertex with its edges to earlier ones."""
        return self._write_one(self._labeller.add, vertex, _listed(neighbours), unknown_neighbours)

    def add_edge(
        self, u: Vertex, v: Vertex, *, unknown_neighbours: UnknownNeighbours | None = None
    ) -> Changed:
        """Add an edge. One endpoint may get a new label."""
        return self._write_one(self._labeller.add_edge, u, v, unknown_neighbours)

    def set_neighbours(
        self,
        vertex: Vertex,
        neighbours: Iterable[Vertex],
        *,
        unknown_neighbours: UnknownNeighbours | None = None,
    ) -> Changed:
        """Give a vertex these neighbours and no others, in one change. It may be added, or get a new label."""
        return self._write(self._labeller.set_neighbours, vertex, _listed(neighbours), unknown_neighbours)

    def remove_edge(self, u: Vertex, v: Vertex) -> Changed:
        """Remove an edge, if it is there. One endpoint may get a new label."""
        return self._write(self._labeller.remove_edge, u, v)

    def remove(self, vertex: Vertex) -> Changed:
        """Remove a vertex with its edges, if it is there."""
        return self._write(self._labeller.remove, vertex)

    def add_many(
        self,
        arrivals: Iterable[tuple[Vertex, Iterable[Vertex]]],
        *,
        unknown_neighbours: UnknownNeighbours | None = None,
    ) -> AddedMany:
        """Add vertices in order. One that is refused is listed in `errors` and does not stop the others."""
        return cast(
            AddedMany, self._write_all(Batch(list(map(_drawn, arrivals)), "add_many", unknown_neighbours))
        )

    def add_edges(
        self, edges: Iterable[Sequence[Vertex]], *, unknown_neighbours: UnknownNeighbours | None = None
    ) -> ChangedMany:
        """Add edges in order, from pairs, an array or a DataFrame. One that is refused does not stop the others."""
        return cast(
            ChangedMany, self._write_all(Batch(_listed_edges(edges), "add_edges", unknown_neighbours))
        )

    def remove_edges(self, edges: Iterable[Sequence[Vertex]]) -> ChangedMany:
        """Remove those of these edges that are there."""
        return cast(ChangedMany, self._write_all(Batch(_listed_edges(edges), "remove_edges")))

    def remove_many(self, vertices: Iterable[Vertex]) -> ChangedMany:
        """Remove those of these vertices that are there, with their edges."""
        if (
            isinstance(vertices, str | bytes)
            or hasattr(vertices, "columns")
            or not isinstance(vertices, Iterable)
        ):
            raise BadRequest(f"the vertices must be a list, not {show(vertices)}")
        return cast(ChangedMany, self._write_all(Batch(list(vertices), "remove_many")))

    def apply(self, change: Change) -> None:
        raise TypeError("a SumGraph chooses its own labels: apply changes to a Labelling")

    def _write_all(self, batch: Batch) -> AddedMany | ChangedMany:
        while not batch.done:
            self._write(self._labeller.write_some, batch)
        return batch.result(self.seq)

    def _write_one(
        self, write: Callable[..., T], first: object, second: object, rule: UnknownNeighbours | None
    ) -> T:
        plain = self._write(self._labeller.write_plain, [(write.__name__, first, second)], rule)
        return cast(T, plain[0]) if plain else self._write(write, first, second, rule)

    def _write(self, write: Callable[..., T], *arguments: object) -> T:
        try:
            result = write(*arguments)
        except Refusal:
            raise
        except BaseException:  # Ctrl-C, for one, must not leave half a change in the draft.
            self._labeller.discard()
            raise
        for change in self._labeller.changes:
            super().apply(change)
        self._labeller.settle()
        return result


def _listed(neighbours: Any) -> object:
    return list(neighbours) if isinstance(neighbours, Iterator | dict) else neighbours


def _listed_edges(edges: object) -> list[Any]:
    pairs = as_pairs(edges)
    if hasattr(pairs, "dtype"):
        return list(zip(*pairs.T.tolist(), strict=True))
    return [edge if type(edge) in (tuple, list) or not is_collection(edge) else tuple(edge) for edge in pairs]


def _drawn(arrival: Any) -> object:
    """Neighbours from an iterator may depend on where the iterator of arrivals stands, so they are read at once."""
    if isinstance(arrival, list | tuple) and len(arrival) == 2 and type(arrival[1]) is not list:
        return arrival[0], _listed(arrival[1])
    return arrival


def _rebuild(
    kind: type[SumGraph], parts: tuple[Any, ...], settings: Settings, unknown_neighbours: UnknownNeighbours
) -> SumGraph:
    graph = kind.__new__(kind)
    graph._become(restore(*parts))
    graph._start_labeller(settings, unknown_neighbours)
    return graph
