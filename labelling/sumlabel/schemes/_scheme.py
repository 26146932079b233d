"""What a scheme is, and the checks that stand in front of every encoder and decoder."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

from ._errors import BadLabel, BadOption, OutsideClass, TooLarge
from ._graph import Graph

if TYPE_CHECKING:
    import networkx as nx

MEMORY_LIMIT = 1 << 30


class Scheme:
    """An encoder and a decoder for one class of graphs. `sumlabel.schemes.get` returns one.

    `graphs` describes the class and `bound` the length of the longest label. A `directed` scheme takes a
    directed graph, and its decoder tells whether the first vertex reaches the second. `options` names the
    keywords that `encode` takes for this scheme alone.
    """

    def __init__(
        self,
        *,
        name: str,
        graphs: str,
        bound: str,
        encoder: Callable[..., list[str]],
        decoder: Callable[[str, str], bool],
        directed: bool = False,
        memory: Callable[[Graph], int] | None = None,
        longest: Callable[..., int] | None = None,
    ) -> None:
        """Make a scheme of two functions.

        `encoder(graph, *, option=...)` returns the labels of 0..n-1, and is never given an empty graph.
        `decoder(a, b)` is given only strings of 0 and 1. A scheme whose memory can grow faster than the
        graph gives `memory`, which estimates the encoder's peak in bytes, or else its encoder takes
        `memory_limit` and keeps to it. `longest(n)` is a number of bits that no label of a graph of up to n
        vertices exceeds. It gives the scheme a universal graph.
        """
        self.name = name
        self.graphs = graphs
        self.bound = bound
        self.directed = directed
        self.options = tuple(name for name in keywords(encoder) if name != "memory_limit")
        self._encoder = encoder
        self._decoder = decoder
        self._memory = memory
        self._longest = longest

    def __repr__(self) -> str:
        return f"<Scheme {self.name}>"

    def encode(
        self, graph: nx.Graph[Any], *, memory_limit: int = MEMORY_LIMIT, **options: object
    ) -> dict[Hashable, str]:
        """Give each vertex a label: a string of 0 and 1.

        Raises `OutsideClass` for a graph that the scheme cannot label. A scheme that can need quadratic
        memory raises `TooLarge` rather than take over `memory_limit` bytes.
        """
        for option in options:
            if option not in self.options:
                known = ", ".join(self.options) or "none"
                raise BadOption(f"{self.name} has no option {option!r} (its options: {known})")
        numbered = Graph.from_networkx(graph)
        return dict(zip(numbered.numbers, self._label(numbered, memory_limit, **options), strict=True))

    def decode(self, a: str, b: str) -> bool:
        """Whether the vertices with these labels are adjacent; if `directed`, whether a's reaches b's.

        Raises `BadLabel` where it can tell that a label is not this scheme's. Labels carry no checksum,
        so it cannot always tell.
        """
        for label in (a, b):
            if not isinstance(label, str) or not label or label.strip("01"):
                raise BadLabel(f"a label is a string of 0 and 1, not {label!r:.60}")
        try:
            return self._decoder(a, b)
        except BadLabel as error:
            raise BadLabel(f"these are not two labels of one {self.name} labelling: {error}") from None

    def _label(self, graph: Graph, memory_limit: int, **options: object) -> list[str]:
        if graph.directed and not self.directed:
            raise OutsideClass(f"{self.name} labels undirected graphs, and this one is directed")
        if self.directed and not graph.directed:
            raise OutsideClass(f"{self.name} labels directed graphs, and this one is undirected")
        if not graph:
            return []
        if self._memory and (needed := self._memory(graph)) > memory_limit:
            raise TooLarge(
                f"{self.name} needs quadratic memory: about {in_bytes(needed)} for {len(graph):,} vertices, "
                f"over the limit of {in_bytes(memory_limit)}"
            )
        if "memory_limit" in keywords(self._encoder):
            options["memory_limit"] = memory_limit
        return self._encoder(graph, **options)


def keywords(function: Callable[..., object]) -> list[str]:
    return inspect.getfullargspec(function).kwonlyargs


def in_bytes(count: int) -> str:
    for unit, scale in (("GiB", 1 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10)):
        if count >= scale:
            return f"{count / scale:,.1f} {unit}"
    return f"{count} bytes"
