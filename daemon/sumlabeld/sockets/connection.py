"""Socket connections: they move bytes, and keep each client within its limits."""

import asyncio
import select
import time
from typing import cast

import structlog

from sumlabel import BadRequest, Refusal
from sumlabel_protocol.encodings import JSON, MESSAGE_LIMIT
from sumlabel_protocol.errors import TooLarge, Unauthorized, Unavailable
from sumlabel_protocol.framing import Framer
from sumlabel_protocol.replies import Outcome, encode_reply
from sumlabel_protocol.requests import Envelope, open_envelope
from sumlabeld.core.service import Service
from sumlabeld.core.session import Session
from sumlabeld.core.state import encode_change
from sumlabeld.sockets.admission import FREE_BYTES, Admission, Rooms
from sumlabeld.sockets.outgoing import Outgoing

log = structlog.get_logger()

_UNREAD_BYTES = 4 * 1024 * 1024
"""While memory is plenty a client may leave this much unread, so a plain script can send all and then read."""
_STRANGER_MESSAGE_LIMIT = 4096
_SMALL_BYTES = 64 * 1024
"""A connection may always hold this much, so that large clients cannot starve small ones."""
_LONG_PATIENCE = 6
"""How many times stall-seconds a whole message may take, and a reason for hanging up waits to be read."""


class Connections:
    """The open connections, and the memory that they hold together."""

    def __init__(self, service: Service) -> None:
        self.service = service
        self.open: set[Connection] = set()
        self.rooms = Rooms()
        self.budget = service.config.max_buffered_bytes
        self.held_bytes = 0

    async def watch(self) -> None:
        while True:
            await asyncio.sleep(min(1, self.service.config.stall_seconds / 4))
            now = time.monotonic()
            for connection in list(self.open):
                connection.check_progress(now)

    def shed_unread(self) -> None:
        """A short request can have a long reply, so to stop reading is not enough to keep the budget.

        Those who have read nothing for longest are cut off, until all backlogs but the largest fit.
        """
        behind = [each for each in self.open if each.outgoing.backlog_bytes]
        behind.sort(key=lambda each: each.outgoing.last_progress, reverse=True)
        while (
            sum(sizes := [each.outgoing.backlog_bytes for each in behind]) - max(sizes, default=0)
            > self.budget
        ):
            behind.pop().cut_off()

    async def close(self) -> None:
        """Give the replies that are due a moment to go out."""
        for connection in list(self.open):
            connection.close()
        deadline = time.monotonic() + 1
        while self.open and time.monotonic() < deadline:
            await asyncio.sleep(0.01)
        for connection in list(self.open):
            connection.outgoing.abandon()


class Connection(asyncio.Protocol):
    _transport: asyncio.Transport
    outgoing: Outgoing

    def __init__(self, connections: Connections, needs_token: bool) -> None:
        self._connections, self._service = connections, connections.service
        self._framer = Framer()
        self._session: Session[Envelope] = Session(self._service, self, needs_token)
        self._admission = Admission(connections.rooms, self._session.schedule)
        self._accounted = 0
        self._subscription: asyncio.Task[None] | None = None
        self._is_paused = self._has_ended = self._is_closed = self._is_refused = self._is_backed_up = False
        self._opened = self._last_data = self._message_begun = time.monotonic()

    # What asyncio calls

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self.outgoing = Outgoing(self._transport)
        most = self._service.config.max_connections
        if len(self._connections.open) >= most:
            self._refuse(Unavailable(f"the daemon has its limit of {most} connections: try again later"))
        else:
            self._connections.open.add(self)

    def data_received(self, data: bytes) -> None:
        if self._is_closed:
            return
        self._last_data = time.monotonic()
        if not self._framer.is_in_mid_message:
            self._message_begun = self._last_data
        try:
            self._framer.receive(data)
        except BadRequest as refusal:
            self._refuse(refusal)
        else:
            self._session.advance()

    def eof_received(self) -> bool:
        self._has_ended = True
        self._framer.receive_end()
        self._session.advance()
        # A client that has finished sending still gets its replies. TLS cannot be half closed.
        return self._transport.get_extra_info("sslcontext") is None

    def pause_writing(self) -> None:
        self.outgoing.block()

    def resume_writing(self) -> None:
        # The transport is in the middle of a write, and is given the next one only after that.
        asyncio.get_running_loop().call_soon(self._write_more)

    def connection_lost(self, exc: Exception | None) -> None:
        self._connections.open.discard(self)
        self._mark_closed()
        self.outgoing.abandon()
        self._session.schedule()  # The requests that did arrive whole are still carried out.

    # What the session calls

    def next_request(self) -> Envelope | None:
        admission, framer, in_flight = self._admission, self._framer, self._session.held_bytes
        self._is_backed_up = self.outgoing.is_blocked and not self._may_leave_unread()
        if self._is_backed_up or self._is_refused or self._service.stopping.is_set():
            admission.step_aside()
            return None
        if admission.waiting is not None:
            return admission.admit(admission.waiting, framer.encoding or JSON, in_flight > 0)
        framer.limit = MESSAGE_LIMIT if self._session.access else _STRANGER_MESSAGE_LIMIT
        try:
            payload = framer.next_message()
        except TooLarge as refusal:
            return Envelope(framer.encoding or JSON, refusal)
        if payload is None:
            return None
        self._message_begun = self._last_data
        if in_flight + len(payload) <= FREE_BYTES or not self._session.access:
            return open_envelope(payload, framer.encoding or JSON)
        return admission.admit(payload, framer.encoding or JSON, in_flight > 0)

    def reply(self, envelope: Envelope, outcome: Outcome) -> None:
        if self._admission.admitted:
            self._admission.release(envelope)
        if not self._is_closed:
            self.outgoing.add(envelope.encoding.frame(encode_reply(envelope, outcome)))

    def subscribe(self, after: int) -> None:
        if self._subscription is not None:
            raise BadRequest("this connection has subscribed already")
        if not self._is_closed:
            self._subscription = self._service.spawn(self._send_changes(after))

    def turn_ended(self) -> None:
        session, connections = self._session, self._connections
        self.outgoing.flush()
        wants_more = session.is_starved and not self._is_backed_up and self._admission.waiting is None
        if wants_more and (self._is_closed or self._has_ended):
            self._framer.discard()
            if session.is_idle and self._subscription is None and not self._is_closed:
                self.close()
        self._account()
        if self._is_closed or self._has_ended:
            return
        if connections.held_bytes > connections.budget and self._accounted > _SMALL_BYTES:
            if wants_more and session.is_idle and not self.outgoing.is_blocked:
                self._refuse(Unavailable("the daemon has no room for a message of this size now: try again"))
                return
            wants_more = False
        if wants_more == self._is_paused:
            self._is_paused = not wants_more
            self._last_data = self._message_begun = time.monotonic()
            self._transport.resume_reading() if wants_more else self._transport.pause_reading()

    # What the daemon calls

    def check_progress(self, now: float) -> None:
        patience = self._service.config.stall_seconds
        stalled = self.outgoing.stalled_for(now)
        if self._is_closed:
            # The reason waits behind what is unread. A client that comes back soon enough still learns it.
            if stalled > _LONG_PATIENCE * patience:
                self.outgoing.abandon()
        elif self._has_ended and self._peer_is_gone():
            self.outgoing.abandon()
        elif stalled > patience:
            self._refuse(Unavailable(f"disconnected: this client has read nothing for {patience:g} s"))
        elif self._session.access is None and now - self._opened > patience:
            self._refuse(Unauthorized("disconnected: this connection has no valid token"))
        elif self._is_late(now, patience):
            self._refuse(BadRequest("disconnected: a message was begun and not finished in time"))

    def renew_access(self) -> None:
        had_access = self._session.access
        self._session.renew_access()
        if had_access and self._session.access is None:
            self._refuse(Unauthorized("disconnected: this connection has no valid token any longer"))

    def close(self) -> None:
        self._mark_closed()
        self.outgoing.finish()

    def cut_off(self) -> None:
        """Hang up without a word, since a reason would have to wait behind all that is unread."""
        self._refuse(Unavailable("disconnected: unread replies exceed max-buffered-bytes"))
        self.outgoing.abandon()
        self._count()

    # Limits

    def _may_leave_unread(self) -> bool:
        connections = self._connections
        return self.outgoing.backlog_bytes < _UNREAD_BYTES and connections.held_bytes < connections.budget / 2

    def _is_late(self, now: float, patience: float) -> bool:
        """Whether the daemon has waited too long for the rest of a message."""
        if self._is_paused or self._has_ended or not self._framer.is_in_mid_message:
            return False
        return now - self._last_data > patience or now - self._message_begun > _LONG_PATIENCE * patience

    def _peer_is_gone(self) -> bool:
        """A subscriber that has left looks like one that has only finished sending, but for this."""
        if self._subscription is None or self._transport.is_closing():
            return False
        errors = select.poll()
        errors.register(self._transport.get_extra_info("socket").fileno(), 0)
        return bool(errors.poll(0))

    def _refuse(self, refusal: Refusal) -> None:
        """Say why, and hang up."""
        if not self._is_closed:
            log.info("disconnected a client", reason=str(refusal))
            self._service.refusals[refusal.code] += 1
            self.reply(Envelope(self._framer.encoding or JSON, refusal), refusal)
            self._is_refused = True
            self._framer.discard()
            self._admission.step_aside()
            self._admission.waiting = None
            self.close()
            self._count()

    def _mark_closed(self) -> None:
        self._is_closed = True
        if self._subscription is not None:
            self._subscription.cancel()

    def _account(self) -> None:
        has_grown, connections = self._count() > 0, self._connections
        if has_grown and self.outgoing.backlog_bytes and connections.held_bytes > connections.budget:
            connections.shed_unread()

    def _count(self) -> int:
        """Bring the shared total up to date, and return by how much it has changed."""
        held = self._session.held_bytes + self._framer.buffered + self.outgoing.backlog_bytes
        if self._admission.waiting is not None:
            held += len(self._admission.waiting)
        growth, self._accounted = held - self._accounted, held
        self._connections.held_bytes += growth
        return growth

    # Sending

    def _write_more(self) -> None:
        self.outgoing.unblock()
        self._session.advance()

    async def _send_changes(self, after: int) -> None:
        encoding = self._framer.encoding or JSON
        try:
            async for changes in self._service.feed.follow(after):
                for change in changes:
                    self.outgoing.add(encoding.frame(encode_change(change, encoding)))
                changes.clear()
                self.outgoing.flush()
                self._account()
                await self.outgoing.drain()
        except Refusal as refusal:
            self._refuse(refusal)
