"""Algorithm 2 for any labelling, exclusive or not, and the way back from labels to their graph."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, Literal

from sumlabel.continuation import Continuation
from sumlabel.errors import InvalidLabelling
from sumlabel.ids import show
from sumlabel.toolbox._labelled import LabelledGraph, require_positive
from sumlabel.toolbox._sums import recognise, summands

_MOST_VIOLATIONS = 20


@dataclass(frozen=True)
class Violation:
    """One reason why numbers are not a sum labelling of their graph.

    A `pair` has one label twice. In a `triple`, two labels add up to the third, and their vertices are not
    adjacent. Those are the two of Claim 1. An `edge` has ends whose labels add up to no label.
    """

    kind: Literal["pair", "triple", "edge"]
    vertices: tuple[Any, ...]
    """None stands for an isolate."""
    labels: tuple[int, ...]

    def __str__(self) -> str:
        names = ["an isolate" if vertex is None else f"vertex {show(vertex)}" for vertex in self.vertices]
        both = "two isolates" if self.vertices[:2] == (None, None) else " and ".join(names[:2])
        if self.kind == "pair":
            return f"violating pair: {both} have the same label, {self.labels[0]}"
        addition = f"{self.labels[0]} + {self.labels[1]} = {sum(self.labels[:2])}"
        if self.kind == "triple":
            return f"violating triple: {both} are not adjacent, but {addition} is the label of {names[2]}"
        return f"missing sum: {both} are adjacent, but {addition} is no label"


@dataclass(frozen=True)
class Verdict:
    """What `check` found. It is true if the labelling is a sum labelling."""

    violations: list[Violation]
    """The first twenty at most."""
    exclusive: bool
    """Whether it is a sum labelling in which every edge's sum belongs to a vertex with no edges."""

    def __bool__(self) -> bool:
        return not self.violations


def check(labelled: LabelledGraph) -> Verdict:
    """Whether two vertices are adjacent exactly when their labels add up to a label (Definition 1).

    Isolates count as vertices throughout. The cost is quadratic, but linear for labels of the continuation.
    """
    labels, graph = labelled.labels, labelled.graph
    holders, pairs = _holders(labels, labelled.isolates)
    # While a label is held twice, a sum does not say which vertices it means.
    found = iter(pairs) if pairs else chain(_triples(labelled, holders), _missing_sums(labelled, holders))
    if violations := list(islice(found, _MOST_VIOLATIONS)):
        return Verdict(violations, exclusive=False)
    working = {labels[vertex] for vertex, degree in graph.degree if degree}
    return Verdict([], exclusive=working.isdisjoint(labels[u] + labels[w] for u, w in graph.edges))


def decode(
    labels: Mapping[Any, int], isolates: Sequence[int] = (), continuation: Continuation | None = None
) -> LabelledGraph:
    """The one graph of which these numbers are a sum labelling. The cost is that of `check`.

    Raises InvalidLabelling if there is none, because a number comes twice or an isolate would have an edge.
    A continuation that is not given is worked out from the labels.
    """
    import networkx

    require_positive(labels, isolates)
    holders, pairs = _holders(labels, isolates)
    if pairs:
        raise InvalidLabelling(str(pairs[0]))
    continuation = continuation or recognise(labels.values())
    graph: networkx.Graph[Any] = networkx.Graph()
    graph.add_nodes_from(labels)
    for one, other in summands(holders, continuation):
        if holders[one] is None or holders[other] is None:
            raise InvalidLabelling(str(_triple(holders, one, other)))
        graph.add_edge(holders[one], holders[other])
    return LabelledGraph(graph, labels, isolates, continuation)


def _holders(labels: Mapping[Any, int], isolates: Sequence[int]) -> tuple[dict[int, Any], list[Violation]]:
    """The vertex that has each number, or None for an isolate, and the violating pairs."""
    holders: dict[int, Any] = {}
    pairs = []
    for vertex, label in chain(labels.items(), ((None, isolate) for isolate in isolates)):
        if label in holders:
            pairs.append(Violation("pair", (holders[label], vertex), (label, label)))
        holders.setdefault(label, vertex)
    return holders, pairs


def _triples(labelled: LabelledGraph, holders: dict[int, Any]) -> Iterator[Violation]:
    for one, other in summands(holders, labelled.continuation or recognise(labelled.labels.values())):
        if not labelled.graph.has_edge(holders[one], holders[other]):
            yield _triple(holders, one, other)


def _triple(holders: dict[int, Any], one: int, other: int) -> Violation:
    numbers = one, other, one + other
    return Violation("triple", tuple(holders[number] for number in numbers), numbers)


def _missing_sums(labelled: LabelledGraph, holders: dict[int, Any]) -> Iterator[Violation]:
    labels = labelled.labels
    for u, w in labelled.graph.edges:
        if labels[u] + labels[w] not in holders:
            yield Violation("edge", (u, w), (labels[u], labels[w]))
