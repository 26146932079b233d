"""Try the schemes on one graph: the table of their lengths, and the shortest labelling."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ._errors import OutsideClass, TooLarge
from ._graph import Graph
from ._registry import REGISTRY, get, names
from ._scheme import MEMORY_LIMIT, Scheme

if TYPE_CHECKING:
    import networkx as nx


@dataclass(frozen=True)
class Trial:
    """How one scheme did on a graph: its label lengths in bits, or else the `reason` that it has none."""

    scheme: str
    longest: int | None = None
    mean: float | None = None
    reason: str | None = None


def compare(graph: nx.Graph[Any], *, memory_limit: int = MEMORY_LIMIT) -> list[Trial]:
    """One row for each scheme that is directed as the graph is, the shortest first.

    Rows go by the longest label, then the mean. A scheme that refuses the graph, or would be slow at its
    size, comes last and says so.
    """
    return sorted((trial for trial, _ in _trials(Graph.from_networkx(graph), memory_limit)), key=_rank)


def shortest(graph: nx.Graph[Any], *, memory_limit: int = MEMORY_LIMIT) -> tuple[Scheme, dict[Hashable, str]]:
    """The scheme that `compare` would put first, and its labels.

    Some scheme takes every graph, so this fails only for a self-loop or for want of memory.
    """
    numbered = Graph.from_networkx(graph)
    trial, labels = min(_trials(numbered, memory_limit), key=lambda result: _rank(result[0]))
    if trial.reason is not None:
        # Only a directed graph can be left with no scheme, and this one does it or says why not.
        return get("reachability"), get("reachability").encode(graph, memory_limit=memory_limit)
    return get(trial.scheme), dict(zip(numbered.numbers, labels, strict=True))


def _rank(trial: Trial) -> tuple[bool, int, float]:
    return trial.reason is not None, trial.longest or 0, trial.mean or 0


def _trials(graph: Graph, memory_limit: int) -> Iterator[tuple[Trial, list[str]]]:
    degrees = [len(adjacent) for adjacent in graph.neighbours]
    size = {
        "vertices": len(graph),
        "edges": sum(degrees) // (1 if graph.directed else 2),
        "neighbours of one vertex": max(degrees, default=0),
        "strong components": len(set(graph.strong_components)) if graph.directed else 0,
    }
    for scheme in map(get, names()):
        if scheme.directed == graph.directed:
            yield _try(scheme, graph, size, memory_limit)


def _try(scheme: Scheme, graph: Graph, size: dict[str, int], memory_limit: int) -> tuple[Trial, list[str]]:
    for unit, most in REGISTRY[scheme.name].reach.items():
        if size[unit] > most:
            return Trial(scheme.name, reason=f"not tried above {most:,} {unit}; ask for it by name"), []
    try:
        labels = scheme._label(graph, memory_limit)
    except OutsideClass as refusal:
        return Trial(scheme.name, reason=refusal.reason), []
    except TooLarge as refusal:
        return Trial(scheme.name, reason=str(refusal)), []
    lengths = [len(label) for label in labels] or [0]
    return Trial(scheme.name, max(lengths), sum(lengths) / len(lengths)), labels
