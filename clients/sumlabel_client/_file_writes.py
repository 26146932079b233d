"""The writes that a graph file stands for.

A pipe's come as often as it says them, since the graph may have lost them in between.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, zip_longest
from operator import eq
from typing import NamedTuple

from sumlabel import Labelling, Vertex
from sumlabel.ids import canonical
from sumlabel.settings import UnknownNeighbours
from sumlabel_client._batches import Kind
from sumlabel_client._publish import Item
from sumlabel_client.readers._graph_file import STREAMED_ARRIVALS, GraphFile
from sumlabel_client.readers._ids import Row, Run, as_rows, as_run
from sumlabel_protocol import requests


class Writes(NamedTuple):
    items: Iterable[Item]
    total: int | None
    unit: str
    tuples: Kind
    """The batch in which those items go that are tuples."""


def is_live_table(graph: GraphFile) -> bool:
    """Tell whether this is a pipe whose edges can be sent as they come, but whose arrivals only at its end."""
    return graph.total is None and graph.summary.format not in STREAMED_ARRIVALS


def arrivals(graph: GraphFile, choice: UnknownNeighbours | None) -> Writes:
    kind = partial(requests.AddMany, unknown_neighbours=choice)
    if graph.total is not None or is_live_table(graph):
        graph._read_all()
        return Writes(graph.arrivals(), graph.total, "arrival", kind)
    rows: Iterator[Row] = (
        (vertex, [head for head in dict.fromkeys(heads) if head != vertex])
        for vertex, heads in as_rows(graph._live_rows())
    )
    is_as_written = choice == "create" or graph.summary.format == "jsonl"
    return Writes(rows if is_as_written else _after_their_neighbours(rows), None, "arrival", kind)


def _after_their_neighbours(rows: Iterator[Row]) -> Iterator[Item]:
    """An adjacency list names vertices that have not arrived, and gives more neighbours to some that have."""
    seen: set[Vertex] = set()
    for vertex, heads in rows:
        arrived = [head for head in heads if head in seen]
        if vertex not in seen:
            yield vertex, arrived
        elif arrived:
            yield requests.Add(vertex, arrived, unknown_neighbours="create")
        yield from ((head, [vertex]) for head in heads if head not in seen)
        seen.update(heads, [vertex])


def edges(graph: GraphFile, choice: UnknownNeighbours | None, with_lone_vertices: bool) -> Writes:
    """An edge that has a time comes once for each row. A vertex is lone if its row joins it to no other."""

    def items(row: Row | Run) -> Iterable[Item]:
        ends, times = as_run(row if isinstance(row, Run) or row[1] else (row[0], [row[0]]))
        tails, heads = ends[::2], ends[1::2]
        if not times and not any(map(eq, tails, heads)):
            return zip(tails, heads, strict=True)
        rows = zip_longest(tails, heads, times)
        return (item(u, v, time) for u, v, time in rows if u != v or with_lone_vertices)

    def item(u: Vertex, v: Vertex, time: float | None) -> Item:
        if u == v:
            return requests.Add(u, [], time=time)
        return (u, v) if time is None else requests.AddEdge(u, v, time=time, unknown_neighbours=choice)

    kind, summary = partial(requests.AddEdges, unknown_neighbours=choice), graph.summary
    if graph.total is None:
        return Writes(chain.from_iterable(map(items, graph._live_rows())), None, "edge", kind)
    if graph._timed:
        total = summary.edges + summary.repeats + summary.self_loops * with_lone_vertices
        return Writes(chain.from_iterable(map(items, graph._timed)), total, "edge", kind)
    return Writes(graph.edges(), summary.edges, "edge", kind)


def removals(graph: GraphFile) -> Writes:
    return edges(graph, None, with_lone_vertices=False)._replace(tuples=requests.RemoveEdges)


class Surplus(NamedTuple):
    """What a graph holds and a file does not."""

    vertices: list[Vertex]
    edges: list[tuple[Vertex, Vertex]]
    """Those between vertices that stay."""
    all_edges: int

    @classmethod
    def of(cls, held: Labelling, graph: GraphFile) -> "Surplus":
        wanted = graph._graph
        places = {canonical(vertex): at for at, vertex in enumerate(wanted.vertices)}
        staying = {vertex: places[key] for vertex in held if (key := canonical(vertex)) in places}
        edges, kept = [], 0
        for u, v in held.edges():
            if u in staying and v in staying:
                if wanted.joins(staying[u], staying[v]):
                    kept += 1
                else:
                    edges.append((u, v))
        return cls([vertex for vertex in held if vertex not in staying], edges, held.stats().edges - kept)

    def before(self, writes: Writes) -> Writes:
        """Removals come first, so that a graph that is full has room."""
        items = chain(
            map(requests.Remove, self.vertices),
            (requests.RemoveEdge(u, v) for u, v in self.edges),
            writes.items,
        )
        return Writes(
            items, len(self.vertices) + len(self.edges) + (writes.total or 0), "write", writes.tuples
        )
