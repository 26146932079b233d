"""Answering queries from the durable labelling."""

import asyncio
from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

from msgspec.structs import asdict

from sumlabel import BadRequest, Labelling, Refusal, Vertex
from sumlabel.batch import Parts, part_at
from sumlabel.ids import IntegerRows, canonical, show
from sumlabel.results import Errors
from sumlabel.serving import index_in_steps, is_indexed, neighbours_in_steps
from sumlabel_protocol import requests
from sumlabel_protocol.errors import Unavailable
from sumlabel_protocol.log.records import encode_group
from sumlabel_protocol.replies import LONG_ITEMS, Outcome, Page, fields_of
from sumlabeld.core.state import State

Later: TypeAlias = Coroutine[Any, Any, Outcome]

_PAIRS_A_STEP = 32_768
_VERTICES_A_PAGE = 16_000  # The longest ids still fit a message.
_MIN_SEQ_SECONDS = 5
_EVENT_SECONDS = 0.5


def answer(state: State, query: requests.Query) -> Outcome | Later:
    """Most queries are answered at once. One that would hold up others gives a coroutine. Raises a Refusal."""
    labelling = state.labelling
    if query.min_seq > labelling.seq:
        return _once_reached(state, query)
    if type(query) is requests.Adjacent:
        return labelling.adjacent(query.u, query.v, query.missing_ok)
    match query:
        case requests.Neighbours():
            return _neighbours(state, query.vertex)
        case requests.CommonNeighbours():
            return _neighbours(state, query.u, query.v)
        case requests.Degree() if is_indexed(labelling):
            return {"degree": labelling.degree(query.vertex)}
        case requests.Degree():
            return _once_indexed(state, query, query.vertex)
        case requests.AdjacentMany() if len(query.pairs) <= LONG_ITEMS and not isinstance(query.pairs, Parts):
            return _adjacent_many(labelling, query.pairs)
        case requests.AdjacentMany():
            return _adjacent_very_many(state, query.pairs)
        case requests.AdjacentLabels():
            return labelling.adjacent_labels(*query.labels, query.laps)
        case requests.Label():
            lap = labelling.lap(query.vertex)
            return {"label": labelling.label(query.vertex)} | ({"lap": lap} if lap else {})
        case requests.Vertices():
            return labelling.vertices(query.cursor, min(query.limit, _VERTICES_A_PAGE))._asdict()
        case requests.Stats():
            return fields_of(state.stats()) | {"epoch": labelling.epoch}
        case requests.ReadChanges():
            return _read_changes(state, query)
        case requests.ReadEvents():
            return _read_events(state, query)
        case requests.ReadSnapshot():
            return state.store.read_snapshot(query.seq, query.format, query.offset, query.limit)
    raise TypeError(f"no handler for {type(query).__name__}")


def may_wait(state: State, query: requests.Query) -> bool:
    """Whether the answer may be seconds away."""
    needs_index = isinstance(query, requests.Neighbours | requests.CommonNeighbours | requests.Degree)
    if needs_index and not is_indexed(state.labelling):
        return True
    return query.min_seq > state.labelling.seq or type(query) is requests.ReadEvents


def answer_run(state: State, run: list[Any]) -> list[Outcome]:
    """The kernel takes all of a run's `adjacent` at once. One that it cannot answer is asked again, for the reason."""
    answers: list[Any] = state.labelling.adjacent_many([(query.u, query.v) for query in run])
    for at, found in enumerate(answers if None in answers else ()):
        if found is None:
            try:
                answers[at] = answer(state, run[at])
            except Refusal as refusal:
                answers[at] = refusal
    return answers


async def _once_reached(state: State, query: requests.Query) -> Outcome:
    try:
        async with asyncio.timeout(_MIN_SEQ_SECONDS):
            await state.wait_for(query.min_seq)
    except TimeoutError:
        raise Unavailable(
            f"min_seq is {query.min_seq}, and this daemon is at {state.labelling.seq}"
        ) from None
    return await _awaited(answer(state, query))


async def _awaited(outcome: Outcome | Later) -> Outcome:
    return await outcome if isinstance(outcome, Coroutine) else outcome


async def _once_indexed(state: State, query: requests.Query, vertex: Vertex) -> Outcome:
    await _index(state, vertex)
    return await _awaited(answer(state, query))


async def _index(state: State, *vertices: Vertex) -> None:
    """Writes go on between the steps. A question that will be refused builds no index."""
    for vertex in vertices:
        state.labelling.label(vertex)
    while not is_indexed(state.labelling):
        await asyncio.sleep(0)
        async with state.steady:
            next(index_in_steps(state.labelling), None)


def _neighbours(state: State, *vertices: Vertex) -> Outcome | Later:
    labelling = state.labelling
    if not is_indexed(labelling) or min(map(labelling.degree, vertices)) > _VERTICES_A_PAGE:
        return _many_neighbours(state, vertices)
    find: Callable[..., list[Vertex]] = (
        labelling.neighbours if len(vertices) == 1 else labelling.common_neighbours
    )
    return {"neighbours": find(*vertices)}


async def _many_neighbours(state: State, vertices: tuple[Vertex, ...]) -> Outcome:
    await _index(state, *vertices)
    neighbours = []
    async with state.steady:
        for found in neighbours_in_steps(state.labelling, *vertices):
            neighbours += found
            await asyncio.sleep(0)
    return {"neighbours": neighbours}


async def _adjacent_very_many(state: State, pairs: Sequence[Any]) -> Outcome:
    async with state.steady:
        return await asyncio.to_thread(_adjacent_many, state.labelling, pairs)


def _adjacent_many(labelling: Labelling, pairs: Sequence[Any]) -> Outcome:
    """An unknown vertex is only a null. An item that is no pair of ids is a mistake, and is named."""
    answers, errors = list[bool | None](), Errors()
    while (start := len(answers)) < len(pairs):
        first, part = part_at(pairs, start)
        part = part if len(part) <= _PAIRS_A_STEP else part[start - first : start - first + _PAIRS_A_STEP]
        answers += (found := labelling.adjacent_many(part))
        for at, each in enumerate(found if None in found and not isinstance(part, IntegerRows) else ()):
            if each is None and (message := _fault_of(part[at])):
                errors.note(start + at, BadRequest.code, message)
    return {"adjacent": answers, "errors": errors.listed_if_few()} if errors else {"adjacent": answers}


def _fault_of(pair: object) -> str | None:
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        return f"a pair is a list of two vertices, not {show(pair)}"
    try:
        canonical(pair[0])
        canonical(pair[1])
    except BadRequest as error:
        return str(error)
    return None


async def _read_changes(state: State, query: requests.ReadChanges) -> Outcome:
    await state.store.catch_up()
    records = await state.read(query.after, query.epoch, query.limit)
    return _page(records, query, state.labelling.seq, state.labelling.epoch)


async def _read_events(state: State, query: requests.ReadEvents) -> Outcome:
    """With none to give it waits a moment, so a client can follow by asking again and again."""
    await state.store.catch_up()
    after = await state.events.want()
    if query.after is not None:
        after = query.after
        with suppress(TimeoutError):
            async with asyncio.timeout(_EVENT_SECONDS):
                await state.wait_for(after + 1 if after == state.events.seq else 0)
    async with state.steady:  # A long change has been told by then.
        records, epoch = state.events.read(after, query.epoch, query.limit)
    return _page(records, query, after + len(records), epoch)


def _page(
    records: list[bytes], query: requests.ReadChanges | requests.ReadEvents, seq: int, epoch: int
) -> Outcome:
    # Only a single record can be larger than the limit, so every page of it is cut from the same bytes.
    group = encode_group(records)
    return asdict(Page(seq, len(group), group[query.offset : query.offset + query.limit])) | {"epoch": epoch}
