"""Answering queries from the durable labelling."""

import asyncio
from collections.abc import Coroutine, Sequence
from typing import Any, TypeAlias

from msgspec.structs import asdict

from sumlabel import BadRequest, ItemError, Stats, Vertex
from sumlabel.ids import canonical, show
from sumlabel.results import note_error
from sumlabel_protocol import requests
from sumlabel_protocol.errors import Unavailable
from sumlabel_protocol.log.records import encode_group
from sumlabel_protocol.replies import ClusterStats, Outcome, Page
from sumlabeld.core.state import Feed

Later: TypeAlias = Coroutine[Any, Any, Outcome]

_PAIRS_A_STEP = 32_768
_MIN_SEQ_SECONDS = 5


def answer(feed: Feed, query: requests.Query) -> Outcome | Later:
    """Most queries are answered at once. One that would hold up others gives a coroutine. Raises a Refusal."""
    labelling = feed.labelling
    if query.min_seq > labelling.seq:
        return _once_reached(feed, query)
    match query:
        case requests.Adjacent():
            return {"adjacent": labelling.adjacent(query.u, query.v)}
        case requests.AdjacentMany() if len(query.pairs) <= _PAIRS_A_STEP:
            return _with_errors(query.pairs, labelling.adjacent_many(query.pairs))
        case requests.AdjacentMany():
            return _adjacent_very_many(feed, query.pairs)
        case requests.AdjacentLabels():
            return {"adjacent": labelling.adjacent_labels(*query.labels)}
        case requests.Label():
            return {"label": labelling.label(query.vertex)}
        case requests.Neighbours():
            return _neighbours(feed, query.vertex)
        case requests.Stats():
            return stats_of(feed)
        case requests.ReadChanges():
            return _read_changes(feed, query)
        case requests.ReadSnapshot():
            return feed.store.read_snapshot(query.seq, query.offset, query.limit)
    raise TypeError(f"no handler for {type(query).__name__}")


def stats_of(feed: Feed) -> Stats:
    stats = feed.labelling.stats()
    if feed.replica is None:
        return stats
    standing = feed.replica.standing()
    return ClusterStats(**asdict(stats), role="writer" if standing.is_writer else "replica", lag=standing.lag)


async def _once_reached(feed: Feed, query: requests.Query) -> Outcome:
    try:
        async with asyncio.timeout(_MIN_SEQ_SECONDS):
            await feed.wait_for(query.min_seq)
    except TimeoutError:
        raise Unavailable(f"min_seq is {query.min_seq}, and this daemon is at {feed.labelling.seq}") from None
    outcome = answer(feed, query)
    return await outcome if isinstance(outcome, Coroutine) else outcome


async def _neighbours(feed: Feed, vertex: Vertex) -> Outcome:
    neighbours = []
    async with feed.steady:
        for found in feed.labelling._neighbours_in_steps(vertex):
            neighbours += found
            await asyncio.sleep(0)
    return {"neighbours": neighbours}


async def _adjacent_very_many(feed: Feed, pairs: Sequence[Any]) -> Outcome:
    answers = []
    async with feed.steady:
        for start in range(0, len(pairs), _PAIRS_A_STEP):
            answers += feed.labelling.adjacent_many(pairs[start : start + _PAIRS_A_STEP])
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


async def _read_changes(feed: Feed, query: requests.ReadChanges) -> Outcome:
    # Only a single change can be larger than the limit, so every page of it is cut from the same bytes.
    group = encode_group(await feed.read(query.after, query.epoch, query.limit))
    return Page(feed.labelling.seq, len(group), group[query.offset : query.offset + query.limit])
