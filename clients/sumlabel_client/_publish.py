"""Sending a stream of writes: in full batches while it is fast, and without delay when it is slow."""

import asyncio
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from typing import TypeAlias, cast

from sumlabel import Refusal, Stats, Vertex
from sumlabel_client import _batches
from sumlabel_client._async_graph import AsyncGraph
from sumlabel_client._batches import ARRIVALS_A_MESSAGE, MESSAGES_IN_FLIGHT, Part
from sumlabel_protocol import requests
from sumlabel_protocol.errors import NotWriter, Unauthorized, Unavailable

Item: TypeAlias = tuple[Vertex, list[Vertex]] | requests.Write
"""An arrival, or any other write."""

_SINGLES_IN_FLIGHT = 512
_ENDS_THE_RUN = (Unavailable, Unauthorized, NotWriter)
"""These say nothing about one item, and would refuse all that follow too."""


def repeats_as_edges(arrivals: Iterable[tuple[Vertex, list[Vertex]]]) -> Iterator[Item]:
    """For a stream in which a vertex comes again when it gains neighbours, which as an arrival is a conflict."""
    seen = set()
    for vertex, neighbours in arrivals:
        if vertex in seen:
            yield from (requests.AddEdge(vertex, neighbour) for neighbour in neighbours)
        else:
            seen.add(vertex)
            yield vertex, neighbours


@dataclass
class Tally:
    answered: int = 0
    refused: int = 0
    seq: int = 0
    before: Stats | None = None
    """The daemon's graph before the first write."""

    @property
    def changed_nothing(self) -> bool:
        return self.before is not None and self.seq == self.before.seq


class Publisher:
    """`on_refusal` gets the position of each refused item, from 1. The others go on."""

    def __init__(self, graph: AsyncGraph, tally: Tally, on_refusal: Callable[[int, Refusal], None]) -> None:
        self._graph, self._link = graph, graph._link
        self._tally, self._on_refusal = tally, on_refusal
        self._in_flight: deque[Part] = deque()

    async def publish(self, items: Iterable[Item]) -> None:
        """What the iterable raises is raised here, once all that came before it has been answered."""
        self._tally.before = await self._graph.stats()
        self._tally.seq = self._tally.before.seq
        source = _Source(items)
        try:
            while not source.is_spent:
                if source.ready:
                    await self._send(source.take())
                elif self._in_flight:
                    await self._count_oldest()
                else:
                    await source.wait()
            while self._in_flight:
                await self._count_oldest()
        finally:
            _batches.abandon(self._in_flight)
        if source.failure is not None:
            raise source.failure

    async def _send(self, items: list[Item]) -> None:
        for part in self._parts(items):
            self._in_flight.append(part)
            most = MESSAGES_IN_FLIGHT if len(part.items) > 1 else _SINGLES_IN_FLIGHT
            while len(self._in_flight) >= most:
                await self._count_oldest()

    def _parts(self, items: list[Item]) -> Iterator[Part]:
        for are_arrivals, run in groupby(items, lambda item: isinstance(item, tuple)):
            if are_arrivals:
                yield from _batches.send_in_parts(self._link, requests.AddMany, list(run))
            else:
                yield from (Part([write], self._link.send(cast(requests.Write, write))) for write in run)

    async def _count_oldest(self) -> None:
        part, tally = self._in_flight.popleft(), self._tally
        seq, refusals = await self._outcome(part, tally.answered + 1)
        tally.seq = max(tally.seq, seq)
        for position, refusal in refusals:
            if isinstance(refusal, _ENDS_THE_RUN):
                tally.answered = position - 1
                raise refusal
            tally.refused += 1
            self._on_refusal(position, refusal)
        tally.answered += len(part.items)

    async def _outcome(self, part: Part, first: int) -> tuple[int, list[tuple[int, Refusal]]]:
        """The daemon's seq, and the refused items by their position."""
        if isinstance(part.items[0], tuple) or isinstance(part.reply, Refusal):
            outcome = await _batches.outcome_of(part, first)
            return outcome.seq, [(error.index, error.exception()) for error in outcome.errors]
        try:
            return (await part.reply)["seq"], []
        except Refusal as refusal:
            return 0, [(first, refusal)]


class _Source:
    """Reads the items in a thread, since a pipe may block for as long as it likes."""

    def __init__(self, items: Iterable[Item]) -> None:
        self.ready: deque[Item] = deque()
        self.failure: BaseException | None = None
        self._has_ended = False
        self._loop = asyncio.get_running_loop()
        self._has_items = asyncio.Event()
        self._has_room = threading.Event()
        threading.Thread(target=self._read, args=(items,), name="sumlabel-source", daemon=True).start()

    @property
    def is_spent(self) -> bool:
        return self._has_ended and not self.ready

    def take(self) -> list[Item]:
        items = [self.ready.popleft() for _ in range(min(len(self.ready), ARRIVALS_A_MESSAGE))]
        self._has_room.set()
        return items

    async def wait(self) -> None:
        self._has_items.clear()
        if not self.ready and not self._has_ended:
            await self._has_items.wait()

    def _read(self, items: Iterable[Item]) -> None:
        try:
            for item in items:
                self.ready.append(item)
                if len(self.ready) == 1:
                    self._wake()
                while len(self.ready) >= 2 * ARRIVALS_A_MESSAGE:
                    self._has_room.wait()
                    self._has_room.clear()
        except BaseException as error:
            self.failure = error
        self._has_ended = True
        self._wake()

    def _wake(self) -> None:
        with suppress(RuntimeError):  # The run has ended, and its loop with it.
            self._loop.call_soon_threadsafe(self._has_items.set)
