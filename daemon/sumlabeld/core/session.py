"""One client's requests, which take effect and are answered in the order in which they came."""

import asyncio
from collections.abc import AsyncIterator
from functools import partial
from types import CoroutineType
from typing import Any, Generic, Protocol, TypeVar

from sumlabel import Refusal
from sumlabel_protocol import requests
from sumlabel_protocol.envelopes import Envelope, with_its_field
from sumlabel_protocol.errors import Unauthorized, Unavailable
from sumlabel_protocol.replies import LONG_ITEMS, Outcome, fields_of, is_long, pieces_of
from sumlabeld.core.jobs import Job
from sumlabeld.core.queries import Later, answer, answer_run
from sumlabeld.core.service import Service
from sumlabeld.core.writer import Lane

E = TypeVar("E", bound=Envelope)

PIPELINE_REQUESTS = 1024
PIPELINE_BYTES = 1024 * 1024
_REQUESTS_A_TURN = 256
_BYTES_A_TURN = 64 * 1024
_WRONG_TOKEN_SECONDS = 0.1


class Peer(Protocol[E]):
    """What a transport is to a session."""

    def next_request(self) -> E | None:
        """The next request, or None if there is none or the client must first read its replies."""

    def reply(self, envelope: E, outcome: Outcome) -> None: ...

    def subscribe(self, pushes: AsyncIterator[list[Any]]) -> None:
        """Send these messages, a list at a time, once the reply is out. Raises a Refusal if it cannot."""

    def turn_ended(self) -> None:
        """Send the replies, and read more if `Session.is_starved`."""


class Session(Generic[E]):
    """Writes that follow each other are in flight together, and so share a sync. All else waits its turn."""

    def __init__(self, service: Service, peer: Peer[E], needs_token: bool = False) -> None:
        self._service, self._peer = service, peer
        self._needs_token = needs_token
        self._token: str | None = None
        self.host = ""
        """Where a client that needs a token comes from."""
        self.has_written = False
        self._lane = Lane()
        self._next: E | None = None
        self._writes = 0
        self._late_reply: asyncio.Task[None] | None = None
        self._is_busy = self._is_scheduled = False
        self.held_bytes = 0
        """The size of the requests that were taken from the peer and are not yet answered."""
        self.is_starved = True
        """Whether the session would take another request."""
        self.renew_access()

    @property
    def is_idle(self) -> bool:
        return self.is_starved and not self._writes

    def renew_access(self) -> None:
        """Look the token up again, since the file of tokens may have changed."""
        self.access = self._service.credentials.access_of(self._token) if self._needs_token else "read-write"

    def advance(self) -> None:
        """Take as many requests as can be started, up to a turn's worth."""
        self._is_scheduled = self.is_starved = False
        count = size = 0
        while not self._is_busy and self._writes < PIPELINE_REQUESTS:
            if count >= _REQUESTS_A_TURN or size >= _BYTES_A_TURN:
                self.schedule()
                break
            if (envelope := self._take()) is None or not self._start(envelope):
                break
            count, size = count + 1, size + envelope.size
        self._peer.turn_ended()

    def take(self, envelope: E) -> None:
        """A turn of one request, for a peer that has nothing else while the session holds nothing."""
        if not self._service.stopping.is_set():
            self.held_bytes = envelope.size
            self._start(envelope)
            if self._is_busy:
                self.advance()

    def _take(self) -> E | None:
        if self._next is None and self.held_bytes < PIPELINE_BYTES:
            self._next = self._peer.next_request()
            self.is_starved = self._next is None
            self.held_bytes += self._next.size if self._next else 0
        return self._next

    def _start(self, envelope: E) -> bool:
        content = envelope.content
        run = content if isinstance(content, list) else [content]
        if isinstance(run[0], requests.Write) and self.access == "read-write":
            self._writes, self.has_written = self._writes + len(run), True
            self._service.writer.submit(self._lane, Job(run, partial(self._written, envelope)))
        elif self._writes:
            return False
        else:
            self._answer(envelope)
        self._next = None
        return True

    def _answer(self, envelope: E) -> None:
        try:
            outcome = self._perform(envelope.content)
        except Refusal as refusal:
            outcome = refusal
        if type(outcome) is CoroutineType:
            self._is_busy = True
            self._service.spawn(self._answer_later(envelope, outcome))
        else:
            self._reply(envelope, outcome)  # type: ignore[arg-type]

    def _perform(self, request: requests.Request | list[requests.Request] | Refusal) -> Outcome | Later:
        if isinstance(request, requests.Query) and self.access:
            return answer(self._service.state, request)
        if isinstance(request, list) and self.access and isinstance(request[0], requests.Query):
            return answer_run(self._service.state, request)
        if isinstance(request, requests.Auth):
            return self._let_in(request.token)
        if self.access is None:
            raise Unauthorized('this daemon needs a token: send {"op": "auth", "token": ...} first')
        if isinstance(request, Refusal):
            return request
        if isinstance(request, requests.Subscribe):
            return self._subscribe(request)
        if isinstance(request, requests.Events):
            return self._subscribe_to_events()
        if self.access != "read-write":
            raise Unauthorized("this connection's token is read-only")
        if isinstance(request, requests.Snapshot):
            return self._service.snapshots.take()
        raise TypeError(f"no handler for {type(request).__name__}")

    def _let_in(self, token: str) -> Outcome | Later:
        guesses = self._service.guesses
        if self._needs_token and guesses.are_too_many(self.host):
            return _after_a_pause(
                Unavailable("too many wrong tokens have come from this address: try again later")
            )
        self._token = token
        self.renew_access()
        if self.access is not None:
            return {"access": self.access}
        guesses.count(self.host)
        return _after_a_pause(Unauthorized("the token is not one that this daemon knows"))

    async def _subscribe(self, request: requests.Subscribe) -> Outcome:
        state = self._service.state
        await state.store.catch_up()
        after = state.labelling.seq if request.after is None else request.after
        await state.read(after, request.epoch, limit=1)
        self._peer.subscribe(list(map(fields_of, changes)) async for changes in state.follow(after))
        return {"seq": state.labelling.seq, "epoch": state.labelling.epoch}

    async def _subscribe_to_events(self) -> Outcome:
        state = self._service.state
        await state.store.catch_up()
        seq = await state.events.want()
        self._peer.subscribe(state.follow_events(seq))
        return {"seq": seq}

    async def _answer_later(self, envelope: E, work: Later) -> None:
        try:
            outcome = await work
        except Refusal as refusal:
            outcome = refusal
        await _encode_if_long(envelope, outcome)
        self._reply(envelope, outcome)
        self._is_busy = False
        self.advance()

    def _written(self, envelope: E, outcomes: list[Outcome]) -> None:
        if self._late_reply is not None or (envelope.size > LONG_ITEMS and is_long(outcomes[0])):
            self._late_reply = self._service.spawn(self._reply_behind(self._late_reply, envelope, outcomes))
        else:
            self._reply_to_writes(envelope, outcomes)

    async def _reply_behind(
        self, earlier: asyncio.Task[None] | None, envelope: E, outcomes: list[Outcome]
    ) -> None:
        if earlier is not None:
            await earlier
        await _encode_if_long(envelope, outcomes[0])
        if self._late_reply is asyncio.current_task():
            self._late_reply = None
        self._reply_to_writes(envelope, outcomes)

    def _reply_to_writes(self, envelope: E, outcomes: list[Outcome]) -> None:
        self._writes -= len(outcomes)
        self._reply(envelope, outcomes if isinstance(envelope.content, list) else outcomes[0])
        if self.is_idle:
            self._peer.turn_ended()
        else:
            self.schedule()

    def _reply(self, envelope: E, outcome: Outcome) -> None:
        self.held_bytes -= envelope.size
        content = envelope.content
        if isinstance(content, list):
            self._service.requests.update(map(type, content))
            outcomes = outcome if isinstance(outcome, list) else [outcome] * len(content)
            if any(issubclass(kind, Refusal) for kind in set(map(type, outcomes))):
                outcomes = [self._noted(*each) for each in zip(content, outcomes, strict=True)]
            self._peer.reply(envelope, outcomes)
        else:
            self._service.requests[type(content)] += 1
            self._peer.reply(
                envelope, self._noted(content, outcome) if isinstance(outcome, Refusal) else outcome
            )

    def _noted(self, request: object, outcome: Outcome) -> Outcome:
        if not isinstance(outcome, Refusal):
            return outcome
        self._service.refusals[outcome.code] += 1
        outcome.__traceback__ = None  # It would tie the request to this frame in a cycle.
        return with_its_field(request, outcome)

    def schedule(self) -> None:
        if not self._is_scheduled:
            self._is_scheduled = True
            asyncio.get_running_loop().call_soon(self.advance)


async def _encode_if_long(envelope: Envelope, outcome: Outcome) -> None:
    if is_long(outcome):
        envelope.pieces = await asyncio.to_thread(pieces_of, envelope, outcome)


async def _after_a_pause(refusal: Refusal) -> Outcome:
    await asyncio.sleep(_WRONG_TOKEN_SECONDS)
    return refusal
