"""The requests that come over one connection to a broker, and when each is acknowledged."""

import asyncio
from collections import deque
from collections.abc import Callable
from typing import Any

from sumlabel import Added, BadRequest, Changed, Refusal
from sumlabel_protocol import requests
from sumlabel_protocol.errors import NotWriter, Unavailable
from sumlabel_protocol.packets import Message
from sumlabel_protocol.replies import Outcome
from sumlabeld.core.queries import may_wait
from sumlabeld.core.service import Service
from sumlabeld.core.session import Session
from sumlabeld.mqtt.delivery import Delivery, Run, open_message, take_apart
from sumlabeld.mqtt.outbox import Outbox, item_errors

HELD_BYTES = 8 * 1024 * 1024
"""An inbox takes no further message once it holds this much."""
_MESSAGE_OVERHEAD = 1024  # About what a message takes in memory beside its payload
_RUN_BYTES = 128 * 1024
_SMALL_BYTES = 1024
_RETRY_SECONDS = 1
_PLAIN_SUCCESSES = (Added, Changed)
_PASSING = (Unavailable.code, NotWriter.code)


class Inbox:
    """The messages of one topic, as a session's peer.

    Invariant: a message is acknowledged once it is stored, or its sender is told that it is not, or it is refused
    for good, and in the order of arrival. No write overtakes one that is postponed.
    """

    def __init__(
        self, service: Service, outbox: Outbox, turn_ended: Callable[[], None], *, takes_writes: bool
    ) -> None:
        self._service, self._outbox, self._takes_writes = service, outbox, takes_writes
        self.turn_ended = turn_ended
        self._unacknowledged: deque[Message] = deque()
        self._unread: deque[Message] = deque()
        self._postponed: list[Message] = []
        self._is_closed = False
        self.held_bytes = 0
        self.has_skipped = False
        """Whether messages were left with the broker, which delivers them again over the next connection."""
        self.session: Session[Delivery | Run] = Session(service, self)

    @property
    def is_full(self) -> bool:
        """Whether to stop reading. Postponed writes may wait for hours, and must not keep queries out."""
        return self.held_bytes >= HELD_BYTES and not self._postponed

    def receive(self, message: Message) -> None:
        """Unless writes are postponed, it must not be called while the inbox is full."""
        if self.has_skipped or self.held_bytes >= HELD_BYTES:
            self.has_skipped = True
            return
        for each in take_apart(message):
            if each.qos:
                self._unacknowledged.append(each)
            self._unread.append(each)
            self.held_bytes += _size_of(each)
        self.session.schedule()

    def close(self) -> None:
        """The broker will deliver again whatever was not acknowledged."""
        self._is_closed = True
        self._unread.clear()
        self._postponed.clear()
        self._unacknowledged.clear()

    def next_request(self) -> Delivery | Run | None:
        while self._unread and not self._service.stopping.is_set() and not self._outbox.is_backed_up:
            message = self._unread.popleft()
            if message.is_retained:  # It would be carried out again at every start.
                self._settle(message)
            elif self._postponed and message.was_postponed:
                self._postponed.append(message)
            elif delivery := self._admit(open_message(message, self._outbox.topics, self._takes_writes)):
                return self._run_from(delivery)
        return None

    def _run_from(self, first: Delivery) -> Delivery | Run:
        """The requests behind it join it, as far as they are small, of its run, and need not wait."""
        kind = getattr(first.content, "run", None)
        if kind is None or self._postponed or first.size > _SMALL_BYTES or self._is_early(first.content):
            return first
        run, room = [first], _RUN_BYTES
        for message in self._unread:
            if message.is_retained or len(message.payload) > _SMALL_BYTES or room <= 0:
                break
            delivery = open_message(message, self._outbox.topics, self._takes_writes)
            if getattr(delivery.content, "run", None) != kind or self._is_early(delivery.content):
                break
            run.append(delivery)
            room -= _size_of(message)
        for _ in run[1:]:
            self._unread.popleft()
        contents: list[Any] = [each.content for each in run]
        return (
            Run(first.encoding, contents, sum(each.size for each in run), deliveries=run)
            if run[1:]
            else first
        )

    def reply(self, taken: Delivery | Run, outcome: Any) -> None:
        if self._is_closed:
            return
        if isinstance(taken, Delivery):
            self._conclude(taken, outcome)
        else:
            for each in zip(taken.deliveries, outcome, strict=True):
                self._conclude(*each)

    def _conclude(self, delivery: Delivery, outcome: Outcome) -> None:
        if delivery.reply_to is not None:
            # In this order, a broker that hangs up on the reply does not deliver the request again.
            self._settle(delivery.message)
            self._outbox.reply(delivery, outcome)
        elif type(outcome) in _PLAIN_SUCCESSES:
            self._settle(delivery.message)
        elif isinstance(delivery.content, requests.Write) and (reason := _passing_refusal(outcome)):
            self._postpone(delivery, reason)
        else:
            self._outbox.report(delivery, outcome)
            self._settle(delivery.message)

    def subscribe(self, pushes: object) -> None:
        topics = self._outbox.topics
        raise BadRequest(f"over MQTT, subscribe to {topics.changes}, or under mqtt-events to {topics.events}")

    def _admit(self, delivery: Delivery) -> Delivery | None:
        """None if it is to wait."""
        if self._postponed and isinstance(delivery.content, requests.Write):
            if delivery.reply_to is None:
                self._postpone(delivery, "earlier writes are waiting")
                return None
            delivery.content = self._service.writer.refusal or Unavailable("earlier writes are waiting")
        elif not self._takes_writes and self._is_early(delivery.content):
            Session(self._service, _Aside(self, delivery)).schedule()
            return None
        return delivery

    def _is_early(self, request: object) -> bool:
        return isinstance(request, requests.Query) and may_wait(self._service.state, request)

    def _settle(self, message: Message) -> None:
        message.is_settled = True
        if not message.qos:
            self.held_bytes -= _size_of(message)
        while self._unacknowledged and self._unacknowledged[0].is_settled:
            first = self._unacknowledged.popleft()
            if first.packet_id:
                self._outbox.broker.acknowledge(first)
            self.held_bytes -= _size_of(first)

    def _postpone(self, delivery: Delivery, reason: str) -> None:
        """Nobody would send this write again, so it is kept, unacknowledged, until it can be stored."""
        if not self._postponed:
            asyncio.get_running_loop().call_later(_RETRY_SECONDS, self._retry)
            if not delivery.message.was_postponed:
                notice = f"this write and those behind it are kept, and will be tried again: {reason}"
                self._outbox.report(delivery, Unavailable(notice))
        delivery.message.was_postponed = True
        self._postponed.append(delivery.message)

    def _retry(self) -> None:
        self._unread.extendleft(reversed(self._postponed))
        self._postponed.clear()
        self.session.schedule()


class _Aside:
    """The peer of a single query that may have to wait. All clients share the topic, and must not wait too."""

    def __init__(self, inbox: Inbox, delivery: Delivery) -> None:
        self._inbox, self._unread = inbox, [delivery]

    def next_request(self) -> Delivery | None:
        return self._unread.pop() if self._unread else None

    def reply(self, delivery: Delivery, outcome: Outcome) -> None:
        self._inbox.reply(delivery, outcome)

    def subscribe(self, pushes: object) -> None:
        self._inbox.subscribe(pushes)

    def turn_ended(self) -> None:
        self._inbox.turn_ended()


def _size_of(message: Message) -> int:
    properties = len(message.response_topic or "") + len(message.correlation or b"")
    return len(message.payload) + properties + _MESSAGE_OVERHEAD


def _passing_refusal(outcome: Outcome) -> str | None:
    """Why a write, or the rest of a batch, was refused, if another try may succeed."""
    if isinstance(outcome, Refusal):
        return str(outcome) if outcome.code in _PASSING else None
    errors = item_errors(outcome)
    return errors[-1].message if errors and errors[-1].code in _PASSING else None
