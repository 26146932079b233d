"""Socket connections: they move bytes, as far as their limits let them."""

import asyncio
import select
import time
from collections.abc import AsyncIterator
from typing import Any, cast

import structlog

from sumlabel import BadRequest, Refusal
from sumlabel_protocol.encodings import JSON
from sumlabel_protocol.envelopes import Envelope, open_envelope
from sumlabel_protocol.errors import Unauthorized, Unavailable
from sumlabel_protocol.framing import Framer
from sumlabel_protocol.replies import Outcome, framed_replies
from sumlabeld.core.service import Service
from sumlabeld.core.session import Session
from sumlabeld.sockets.admission import FREE_BYTES
from sumlabeld.sockets.limits import LONG_PATIENCE, Budget, Limits
from sumlabeld.sockets.outgoing import Outgoing, Post

log = structlog.get_logger()


class Connections:
    def __init__(self, service: Service) -> None:
        self.service = service
        self.open: set[Connection] = set()
        self.budget = Budget(service.config.max_buffered_bytes)
        self.post = Post()

    async def watch(self) -> None:
        patience, in_touch = self.service.config.stall_seconds, time.monotonic()
        while True:
            await asyncio.sleep(min(1, patience / 4))
            now, standing = time.monotonic(), self.service.state.store.standing()
            in_touch = now if standing.lag >= 0 else in_touch
            for connection in list(self.open):
                connection.check_progress(now, standing.trouble if now - in_touch > patience else None)

    async def close(self) -> None:
        """Give the replies that are due a moment to go out."""
        for connection in list(self.open):
            connection.close()
        deadline = time.monotonic() + 1
        while self.open and time.monotonic() < deadline:
            await asyncio.sleep(0.01)
        for outgoing in list(self.budget.readers):
            outgoing.abandon()


class Connection(asyncio.Protocol):
    def __init__(self, connections: Connections, needs_token: bool) -> None:
        self._connections, self._service = connections, connections.service
        self._framer = Framer()
        self._session: Session[Envelope] = Session(self._service, self, needs_token)
        self._subscription: asyncio.Task[None] | None = None
        self._is_reading = True
        self._has_ended = self._is_closed = self._is_refused = False

    # What asyncio calls

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._outgoing = Outgoing(self._transport)
        self._limits = Limits(self._connections.budget, self._session, self._framer, self._outgoing)
        if isinstance(peer := transport.get_extra_info("peername"), tuple):
            self._session.host = peer[0]
        most = self._service.config.max_connections
        if len(self._connections.open) >= most:
            self._refuse(Unavailable(f"the daemon has its limit of {most} connections: try again later"))
        else:
            self._connections.open.add(self)
            self._connections.budget.readers[self._outgoing] = self._cut_off

    def data_received(self, data: bytes) -> None:
        if self._is_closed:
            return
        session, framer = self._session, self._framer
        # One short message to a connection that holds nothing is within every limit, and needs no buffer.
        is_free = (
            len(data) <= FREE_BYTES
            and session.is_starved
            and not (session.held_bytes or self._outgoing.is_blocked)
        )
        if is_free and self._limits.admission.waiting is None and (payload := framer.alone(data)):
            session.take(open_envelope(payload, framer.encoding or JSON))
            self._connections.post.send_soon(self._outgoing)
            return
        self._limits.heard()
        try:
            self._framer.receive(data)
        except BadRequest as refusal:
            self._refuse(refusal)
        else:
            self._session.advance()

    def eof_received(self) -> bool:
        self._has_ended, self._is_reading = True, False
        self._framer.receive_end()
        self._session.advance()
        # A client that has finished sending still gets its replies. TLS cannot be half closed.
        return self._transport.get_extra_info("sslcontext") is None

    def pause_writing(self) -> None:
        self._outgoing.block()

    def resume_writing(self) -> None:
        # The transport is in the middle of a write, and is given the next one only after that.
        asyncio.get_running_loop().call_soon(self._write_more)

    def connection_lost(self, exc: Exception | None) -> None:
        if exc is not None and self._session.has_written and not (self._has_ended or self._is_closed):
            log.warning("a client hung up without reading its replies, so its last writes may be lost")
        if self._session.access is None:  # Nothing but more guesses could come of its requests.
            self._is_refused = True
            self._limits.drop_requests()
        self._connections.open.discard(self)
        self._connections.budget.readers.pop(self._outgoing, None)
        self._mark_closed()
        self._outgoing.abandon()
        self._session.schedule()  # The requests that did arrive whole are still carried out.

    # What the session calls

    def next_request(self) -> Envelope | None:
        service = self._service
        return self._limits.next_request(
            not (self._is_refused or service.stopping.is_set()), service.state.labelling.seq
        )

    def reply(self, envelope: Envelope, outcome: Outcome) -> None:
        if self._limits.admission.admitted:
            self._limits.admission.release(envelope)
        if self._is_closed:
            return
        if pieces := envelope.pieces:
            is_json = envelope.encoding is JSON
            pieces[:] = reversed(
                [*pieces, b"\n"] if is_json else [sum(map(len, pieces)).to_bytes(4), *pieces]
            )
            while pieces:  # Each is freed as it is cut into slices.
                self._outgoing.add(pieces.pop())
        else:
            self._outgoing.add(framed_replies(envelope, outcome))

    def subscribe(self, pushes: AsyncIterator[list[Any]]) -> None:
        if self._subscription is not None:
            raise BadRequest("this connection has subscribed already")
        if not self._is_closed:
            self._subscription = self._service.spawn(self._push(pushes))

    def turn_ended(self) -> None:
        self._outgoing.flush()
        if (self._is_closed or self._has_ended) and self._limits.is_drained:
            self._wind_up()
        self._limits.account()
        if not (self._is_closed or self._has_ended):
            self._regulate_reading()

    # What the daemon calls

    def check_progress(self, now: float, cut_off: str | None) -> None:
        """`cut_off` is why this daemon has long heard nothing of its cluster. A subscriber would take that for calm."""
        patience = self._service.config.stall_seconds
        if self._is_closed:
            # The reason waits behind what is unread. A client that comes back soon enough still learns it.
            if self._outgoing.stalled_for(now) > LONG_PATIENCE * patience:
                self._outgoing.abandon()
        elif self._has_ended and self._peer_is_gone():
            self._outgoing.abandon()
        elif refusal := self._limits.overdue(now, patience, self._is_reading):
            self._refuse(refusal)
        elif cut_off and self._subscription is not None:
            self._refuse(Unavailable(f"disconnected: {cut_off}"))

    def renew_access(self) -> None:
        had_access = self._session.access
        self._session.renew_access()
        if had_access and self._session.access is None:
            self._refuse(Unauthorized("disconnected: this connection has no valid token any longer"))

    def close(self) -> None:
        self._mark_closed()
        self._outgoing.finish()

    # Reading

    def _regulate_reading(self) -> None:
        limits = self._limits
        wanted = limits.is_drained and not limits.is_over_budget
        if limits.is_drained and not wanted and self._session.is_idle and not self._outgoing.is_blocked:
            # All that it holds is a part of one message, so waiting would free nothing.
            self._refuse(Unavailable("the daemon has no room for a message of this size now: try again"))
        elif wanted != self._is_reading:
            self._is_reading = wanted
            limits.heard(afresh=True)
            self._transport.resume_reading() if wanted else self._transport.pause_reading()

    def _wind_up(self) -> None:
        """No more will come, and every whole request has been taken."""
        if self._is_closed:
            self._framer.discard()
        elif self._session.is_idle and self._framer.buffered:
            self._refuse(BadRequest(f"the connection ended {self._framer.buffered} bytes into a message"))
        elif self._session.is_idle and self._subscription is None:
            self.close()

    # Hanging up

    def _refuse(self, refusal: Refusal) -> None:
        """Say why, and hang up."""
        if not self._is_closed:
            log.info("disconnected a client", reason=str(refusal))
            self._service.refusals[refusal.code] += 1
            self.reply(Envelope(self._framer.encoding or JSON, refusal), refusal)
            self._is_refused = True
            self._limits.drop_requests()
            self.close()
            self._limits.account(may_shed=False)

    def _cut_off(self) -> None:
        """Hang up without a word, since a reason would have to wait behind all that is unread."""
        self._refuse(Unavailable("disconnected: unread replies exceed max-buffered-bytes"))
        self._outgoing.abandon()
        self._limits.account()

    def _mark_closed(self) -> None:
        self._is_closed = True
        if self._subscription is not None:
            self._subscription.cancel()

    def _peer_is_gone(self) -> bool:
        """A subscriber that has left looks like one that has only finished sending, but for this."""
        if self._subscription is None or self._transport.is_closing():
            return False
        errors = select.poll()
        errors.register(self._transport.get_extra_info("socket").fileno(), 0)
        return bool(errors.poll(0))

    # Sending

    def _write_more(self) -> None:
        self._outgoing.unblock()
        self._session.advance()

    async def _push(self, pushes: AsyncIterator[list[Any]]) -> None:
        encoding = self._framer.encoding or JSON
        try:
            async for messages in pushes:
                for message in messages:
                    self._outgoing.add(encoding.frame(encoding.encode(message)))
                messages.clear()
                self._outgoing.flush()
                self._limits.account()
                await self._outgoing.drain()
        except Refusal as refusal:
            self._refuse(refusal)
