"""Answering queries from the durable labelling."""

import asyncio
from collections.abc import Coroutine, Sequence
from operator import attrgetter
from typing import Any, TypeAlias

from msgspec.structs import asdict

from sumlabel import BadRequest, ItemError, Refusal, Vertex
from sumlabel.ids import canonical, show
from sumlabel.results import note_error
from sumlabel.serving import neighbours_in_steps
from sumlabel_protocol import requests
from sumlabel_protocol.errors import Unavailable
from sumlabel_protocol.log.records import encode_group
from sumlabel_protocol.replies import Outcome, Page
from sumlabeld.core.state import State

Later: TypeAlias = Coroutine[Any, Any, Outcome]

_PAIRS_A_STEP = 32_768
_MIN_SEQ_SECONDS = 5
_PAIR_OF = attrgetter("u", "v")


def answer(state: State, query: requests.Query) -> Outcome | Later:
    """Most queries are answered at once. One that would hold up others gives a coroutine. Raises a Refusal."""
    labelling = state.labelling
    if query.min_seq > labelling.seq:
        return _once_reached(state, query)
    if type(query) is requests.Adjacent:
        return labelling.adjacent(query.u, query.v)
    match query:
        case requests.AdjacentMany() if len(query.pairs) <= _PAIRS_A_STEP:
            return _with_errors(query.pairs, labelling.adjacent_many(query.pairs))
        case requests.AdjacentMany():
            return _adjacent_very_many(state, query.pairs)
        case requests.AdjacentLabels():
            return labelling.adjacent_labels(*query.labels)
        case requests.Label():
            return {"label": labelling.label(query.vertex)}
        case requests.Neighbours():
            return _neighbours(state, query.vertex)
        case requests.Stats():
            return asdict(state.store.stats()) | {"epoch": labelling.epoch}
        case requests.ReadChanges():
            return _read_changes(state, query)
        case requests.ReadSnapshot():
            return state.store.read_snapshot(query.seq, query.format, query.offset, query.limit)
    raise TypeError(f"no handler for {type(query).__name__}")


def answer_run(state: State, run: list[Any]) -> list[Outcome]:
    """The kernel takes all of a run's `adjacent` at once. One that it cannot answer is asked again, for the reason."""
    answers: list[Any] = state.labelling.adjacent_many(list(map(_PAIR_OF, run)))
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
    outcome = answer(state, query)
    return await outcome if isinstance(outcome, Coroutine) else outcome


async def _neighbours(state: State, vertex: Vertex) -> Outcome:
    neighbours = []
    async with state.steady:
        for found in neighbours_in_steps(state.labelling, vertex):
            neighbours += found
            await asyncio.sleep(0)
    return {"neighbours": neighbours}


async def _adjacent_very_many(state: State, pairs: Sequence[Any]) -> Outcome:
    answers = []
    async with state.steady:
        for start in range(0, len(pairs), _PAIRS_A_STEP):
            answers += state.labelling.adjacent_many(pairs[start : start + _PAIRS_A_STEP])
            await asyncio.sleep(0)
    return await asyncio.to_thread(_with_errors, pairs, answers)


def _with_errors(pairs: Sequence[Any], answers: list[bool | None]) -> Outcome:
    """An unknown vertex is only a null. An item that is no pair of ids is a mistake, and is named."""
    errors: list[ItemError] = []
    for index, found in enumerate(answers if None in answers else ()):
        if found is None and (message := _fault_of(pairs[index])):
            note_error(errors, index, BadRequest.code, message)
    return {"adjacent": answers, "errors": errors} if errors else {"adjacent": answers}


def _fault_of(pair: object) -> str | None:
    if not isinstance(pair, list) or len(pair) != 2:
        return f"a pair is a list of two vertices, not {show(pair)}"
    try:
        canonical(pair[0])
        canonical(pair[1])
    except BadRequest as error:
        return str(error)
    return None


async def _read_changes(state: State, query: requests.ReadChanges) -> Outcome:
    await state.store.catch_up()
    # Only a single change can be larger than the limit, so every page of it is cut from the same bytes.
    group = encode_group(await state.read(query.after, query.epoch, query.limit))
    page = Page(state.labelling.seq, len(group), group[query.offset : query.offset + query.limit])
    return asdict(page) | {"epoch": state.labelling.epoch}
