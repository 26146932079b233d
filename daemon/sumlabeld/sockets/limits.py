"""What a connection may hold, and how long it may keep the daemon waiting. Nothing here moves a byte."""

import time
from collections.abc import Callable

from sumlabel import BadRequest, Refusal
from sumlabel_protocol.encodings import JSON, MESSAGE_LIMIT
from sumlabel_protocol.envelopes import Envelope, open_envelope, open_run
from sumlabel_protocol.errors import TooLarge, Unauthorized, Unavailable
from sumlabel_protocol.framing import Framer
from sumlabel_protocol.requests import Query
from sumlabeld.core.session import Session
from sumlabeld.sockets.admission import FREE_BYTES, Admission, Rooms
from sumlabeld.sockets.outgoing import Outgoing

LONG_PATIENCE = 6
"""How many times stall-seconds a whole message may take, and a reason for hanging up waits to be read."""
_UNREAD_BYTES = 4 * 1024 * 1024
"""While memory is plenty a client may leave this much unread, so a plain script can send all and then read."""
_STRANGER_MESSAGE_LIMIT = 4096
_RUN_FROM_BYTES, _LEAST_RUN_BYTES, _MOST_RUN_BYTES = 256, 1024, 64 * 1024
_SMALL_BYTES = 64 * 1024
"""A connection may always hold this much, so that large clients cannot starve small ones."""


class Budget:
    """The memory that all connections hold together."""

    def __init__(self, most_bytes: int) -> None:
        self.most_bytes, self.held_bytes = most_bytes, 0
        self.rooms = Rooms()
        self.readers: dict[Outgoing, Callable[[], None]] = {}
        """What each open connection has yet to send, and how to cut it off."""

    def shed_unread(self) -> None:
        """A short request can have a long reply, so to stop reading is not enough to keep the budget.

        Those who have read nothing for longest are cut off, until all backlogs but the largest fit.
        """
        behind = sorted(
            (each for each in self.readers if each.backlog_bytes), key=lambda each: -each.last_progress
        )
        while sum(sizes := [each.backlog_bytes for each in behind]) - max(sizes, default=0) > self.most_bytes:
            self.readers[behind.pop()]()


class Limits:
    """Stands between one connection's buffers and its session."""

    def __init__(
        self, budget: Budget, session: Session[Envelope], framer: Framer, outgoing: Outgoing
    ) -> None:
        self._budget, self._session, self._framer, self._outgoing = budget, session, framer, outgoing
        self.admission = Admission(budget.rooms, session.schedule)
        self._accounted, self._run_bytes = 0, _LEAST_RUN_BYTES
        self._is_backed_up = False
        self._opened = self._last_data = self._message_begun = time.monotonic()

    # Memory

    def next_request(self, is_wanted: bool, seq: int) -> Envelope | None:
        """The next whole message, decoded, unless its client must first read, or there is no room for it."""
        admission, framer, in_flight = self.admission, self._framer, self._session.held_bytes
        self._is_backed_up = self._outgoing.is_blocked and not self._may_leave_unread()
        if self._is_backed_up or not is_wanted:
            admission.step_aside()
            return None
        if admission.waiting is not None:
            return admission.admit(admission.waiting, framer.encoding or JSON, in_flight > 0)
        if not (buffered := framer.buffered):
            return None
        if buffered > _RUN_FROM_BYTES and self._session.access and (run := self._next_run(seq)):
            return run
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

    def _next_run(self, seq: int) -> Envelope | None:
        """It looks twice as far ahead as the last run reached, so a mixed stream is not decoded over and over."""
        framer, encoding = self._framer, self._framer.encoding or JSON
        payloads = framer.peek(self._run_bytes)
        run = open_run(payloads, encoding, seq) if len(payloads) > 1 else []
        envelope = Envelope(encoding, run, framer.size_of(payloads[: len(run)]))
        self._run_bytes = min(max(2 * envelope.size, _LEAST_RUN_BYTES), _MOST_RUN_BYTES)
        if len(run) < 2 or (self._session.access != "read-write" and not isinstance(run[0], Query)):
            return None
        if not self.admission.admit_run(envelope, isinstance(run[0], Query) and not self._session.held_bytes):
            return None
        framer.skip(envelope.size)
        self._message_begun = self._last_data
        return envelope

    @property
    def is_drained(self) -> bool:
        """Whether the session has taken every whole message, so that only more bytes would give it work."""
        return self._session.is_starved and not self._is_backed_up and self.admission.waiting is None

    @property
    def is_over_budget(self) -> bool:
        return self._budget.held_bytes > self._budget.most_bytes and self._accounted > _SMALL_BYTES

    def account(self, may_shed: bool = True) -> None:
        """Bring the shared total up to date. If unread replies take it over the budget, some clients are cut off."""
        budget, unread = self._budget, self._outgoing.backlog_bytes
        held = self._session.held_bytes + self._framer.buffered + len(self.admission.waiting or b"") + unread
        growth, self._accounted = held - self._accounted, held
        budget.held_bytes += growth
        if may_shed and growth > 0 and unread and budget.held_bytes > budget.most_bytes:
            budget.shed_unread()

    def drop_requests(self) -> None:
        self._framer.discard()
        self.admission.step_aside()
        self.admission.waiting = None

    def _may_leave_unread(self) -> bool:
        budget = self._budget
        return self._outgoing.backlog_bytes < _UNREAD_BYTES and budget.held_bytes < budget.most_bytes / 2

    # Time

    def heard(self, afresh: bool = False) -> None:
        """Bytes are coming, or with `afresh` the daemon starts to wait for them again."""
        self._last_data = time.monotonic()
        if afresh or not self._framer.is_in_mid_message:
            self._message_begun = self._last_data

    def overdue(self, now: float, patience: float, is_reading: bool) -> Refusal | None:
        """Why the client has kept the daemon waiting too long, if it has."""
        if self._outgoing.stalled_for(now) > patience:
            return Unavailable(f"disconnected: this client has read nothing for {patience:g} s")
        if self._session.access is None and now - self._opened > patience:
            return Unauthorized("disconnected: this connection has no valid token")
        is_late = now - self._last_data > patience or now - self._message_begun > LONG_PATIENCE * patience
        if is_late and is_reading and self._framer.is_in_mid_message:
            return BadRequest("disconnected: a message was begun and not finished in time")
        return None
