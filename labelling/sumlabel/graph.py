"""SumGraph: a labelling and its labeller in one object, for use without a daemon."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, Self, TypeVar

from sumlabel import orders
from sumlabel.change import Change, Vertex
from sumlabel.errors import BadRequest, Refusal
from sumlabel.ids import canonical, show
from sumlabel.image import restore
from sumlabel.labeller import Batch, Labeller
from sumlabel.labelling import Labelling
from sumlabel.results import Added, AddedMany, Changed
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

    def add(self, vertex: Vertex, neighbours: Iterable[Vertex] = ()) -> Added:
        """Add a vertex with its edges to earlier ones."""
        return self._write(self._labeller.add, vertex, _listed(neighbours))

    def add_many(self, arrivals: Iterable[tuple[Vertex, Iterable[Vertex]]]) -> AddedMany:
        """Add vertices in order. One that is refused is listed in `errors` and does not stop the others."""
        batch = Batch(list(map(_drawn, arrivals)))
        while not batch.done:
            self._write(self._labeller.add_some, batch)
        return AddedMany(self.seq, batch.labels, batch.errors)

    def add_edge(self, u: Vertex, v: Vertex) -> Changed:
        """Add an edge. One endpoint may get a new label."""
        return self._write(self._labeller.add_edge, u, v)

    def remove_edge(self, u: Vertex, v: Vertex) -> Changed:
        """Remove an edge, if it is there. One endpoint may get a new label."""
        return self._write(self._labeller.remove_edge, u, v)

    def remove(self, vertex: Vertex) -> Changed:
        """Remove a vertex with its edges, if it is there. Its label is never issued again."""
        return self._write(self._labeller.remove, vertex)

    def apply(self, change: Change) -> None:
        raise TypeError("a SumGraph chooses its own labels: apply changes to a Labelling")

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
