"""What a connection has yet to send."""

import asyncio
import time
from collections import deque

_SLICE_BYTES = 64 * 1024


class Post:
    """Sends what many connections have gathered, once the event loop has read from all that were ready.

    A write that wakes a sleeping client costs several times one that does not, and in a burst only the first does.
    """

    def __init__(self) -> None:
        self._due: list[Outgoing] = []

    def send_soon(self, outgoing: "Outgoing") -> None:
        if not self._due:
            asyncio.get_running_loop().call_soon(self._send)
        self._due.append(outgoing)

    def _send(self) -> None:
        due, self._due = self._due, []
        for outgoing in due:
            outgoing.flush()


class Outgoing:
    """Gathers a turn's messages into one write, and gives the transport no more than it is about to send.

    A TLS transport does not tell how much it holds. So the backlog stays here, where it can be counted
    and a slow reader's progress can be seen.
    """

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        transport.set_write_buffer_limits(_SLICE_BYTES)
        self._gathered: list[bytes] = []
        self._gathered_bytes = 0
        self._backlog: deque[bytes] = deque()
        self.backlog_bytes = 0
        self.is_blocked = False
        """Whether the transport has enough for now. There is a backlog only then."""
        self._unblocked = asyncio.Event()
        self._is_finishing = False
        self._written = self._sent = 0
        self.last_progress = time.monotonic()

    def add(self, message: bytes) -> None:
        self._gathered.append(message)
        self._gathered_bytes += len(message)
        if self._gathered_bytes > _SLICE_BYTES:
            self.flush()

    def flush(self) -> None:
        if not self._gathered:
            return
        data, self._gathered, self._gathered_bytes = b"".join(self._gathered), [], 0
        if self._is_finishing or self._transport.is_closing():
            return
        if self.is_blocked or len(data) > _SLICE_BYTES:
            self._backlog += (data[at : at + _SLICE_BYTES] for at in range(0, len(data), _SLICE_BYTES))
            self.backlog_bytes += len(data)
            self._hand_over()
        else:
            self._written += len(data)
            self._transport.write(data)

    def block(self) -> None:
        self.is_blocked = True
        self._unblocked.clear()

    def unblock(self) -> None:
        self.is_blocked = False
        self.last_progress = time.monotonic()
        self._hand_over()
        if not self.is_blocked:
            self._unblocked.set()

    async def drain(self) -> None:
        self.flush()
        while self.is_blocked:
            await self._unblocked.wait()

    def finish(self) -> None:
        """Close the transport once all is sent, and take nothing more."""
        self.flush()
        self._is_finishing = True
        self._hand_over()

    def abandon(self) -> None:
        self._backlog.clear()
        self.backlog_bytes, self.is_blocked, self._is_finishing = 0, False, True
        self._transport.abort()

    def stalled_for(self, now: float) -> float:
        """For how long something has been waiting to be sent while the client has read nothing."""
        unsent = self._transport.get_write_buffer_size()
        if not (unsent or self.is_blocked or self._is_finishing) or self._written - unsent != self._sent:
            self._sent, self.last_progress = self._written - unsent, now
        return now - self.last_progress

    def _hand_over(self) -> None:
        while self._backlog and not (self.is_blocked or self._transport.is_closing()):
            data = self._backlog.popleft()
            self.backlog_bytes -= len(data)
            self._written += len(data)
            self._transport.write(data)
        if self._is_finishing and not self._backlog and not self._transport.is_closing():
            self._transport.close()
