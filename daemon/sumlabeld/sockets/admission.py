"""How much all connections together may have decoded and unanswered.

A decoded request takes tens of times the memory of its bytes, so the budget for bytes cannot bound it.
"""

from collections.abc import Callable

from sumlabel_protocol.encodings import MESSAGE_LIMIT, Encoding
from sumlabel_protocol.envelopes import Envelope, is_query, open_envelope

FREE_BYTES = 1024
"""A connection may have this much in flight without asking, so a single query never waits for room."""
_LARGE_BYTES = 1024 * 1024
_ROOM_BYTES = 4 * 1024 * 1024


class Room:
    """Holds messages up to a total size. Those that wait get in first come, first served."""

    def __init__(self, capacity: int) -> None:
        self._free = capacity
        self._queue: dict[Callable[[], None], None] = {}

    def enter(self, size: int, wake: Callable[[], None]) -> bool:
        """If the answer is no, `wake` is called when it is worth asking again."""
        if size > self._free or next(iter(self._queue), wake) != wake:
            self._queue[wake] = None
            return False
        self._free -= size
        self.withdraw(wake)
        return True

    def enter_if_free(self, size: int) -> bool:
        is_free = size <= self._free and not self._queue
        self._free -= size * is_free
        return is_free

    def withdraw(self, wake: Callable[[], None]) -> None:
        if wake in self._queue:
            del self._queue[wake]
            self._wake_first()

    def leave(self, size: int) -> None:
        self._free += size
        self._wake_first()

    def _wake_first(self) -> None:
        if self._queue:
            next(iter(self._queue))()


class Rooms:
    """There are three, so that writes which wait for a long search, and large messages, keep no query out."""

    def __init__(self) -> None:
        self.large = Room(MESSAGE_LIMIT + 1)  # A line's end is not counted in the limit.
        self.writes = Room(_ROOM_BYTES)
        self.queries = Room(_ROOM_BYTES)


class Admission:
    """One connection's way into the rooms."""

    def __init__(self, rooms: Rooms, wake: Callable[[], None]) -> None:
        self._rooms, self._wake = rooms, wake
        self.waiting: bytes | None = None
        """The payload for which there is no room yet."""
        self._awaited: Room | None = None
        self.admitted: dict[int, Room] = {}
        """The room of each envelope that is in one, by the envelope's identity."""

    def admit(self, payload: bytes, encoding: Encoding, is_behind_writes: bool) -> Envelope | None:
        """The decoded payload, or None if it must wait."""
        room = self._awaited or self._room_for(payload, encoding, is_behind_writes)
        if not room.enter(len(payload), self._wake):
            self.waiting, self._awaited = payload, room
            return None
        self.waiting = self._awaited = None
        envelope = open_envelope(payload, encoding)
        self.admitted[id(envelope)] = room
        return envelope

    def admit_run(self, envelope: Envelope, is_query: bool) -> bool:
        """A run does not wait for room: its requests can come one by one."""
        room = self._rooms.queries if is_query else self._rooms.writes
        if is_in := room.enter_if_free(envelope.size):
            self.admitted[id(envelope)] = room
        return is_in

    def release(self, envelope: Envelope) -> None:
        if room := self.admitted.pop(id(envelope), None):
            room.leave(envelope.size)

    def step_aside(self) -> None:
        """A connection that cannot take its turn must not hold up the queue."""
        if self._awaited is not None:
            self._awaited.withdraw(self._wake)
            self._awaited = None

    def _room_for(self, payload: bytes, encoding: Encoding, is_behind_writes: bool) -> Room:
        if len(payload) > _LARGE_BYTES:
            return self._rooms.large
        return (
            self._rooms.queries
            if not is_behind_writes and is_query(payload, encoding)
            else self._rooms.writes
        )
