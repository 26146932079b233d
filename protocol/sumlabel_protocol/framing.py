"""Cutting a socket's bytes into messages."""

from sumlabel.errors import BadRequest
from sumlabel_protocol.encodings import BYTE_ORDER_MARK, JSON, MESSAGE_LIMIT, MSGPACK, Encoding
from sumlabel_protocol.errors import TooLarge

_JSON_STARTS = b"{ \t\r\n" + BYTE_ORDER_MARK[:1]


class Framer:
    """Bytes in, payloads out. The first byte tells JSON lines from msgpack maps behind their lengths.

    A message over the limit is reported once and then skipped as it comes, so it is never held.
    """

    def __init__(self, limit: int = MESSAGE_LIMIT) -> None:
        self.limit = limit
        self.encoding: Encoding | None = None
        self._buffer = bytearray()
        self._searched = 0  # So much of the buffer is known to hold no line end.
        self._skipping_line = False
        self._bytes_to_skip = 0

    @property
    def buffered(self) -> int:
        return len(self._buffer)

    @property
    def is_in_mid_message(self) -> bool:
        return bool(self._buffer or self._skipping_line or self._bytes_to_skip)

    def receive(self, data: bytes) -> None:
        """Raises BadRequest if the stream is in neither encoding. It cannot go on after that."""
        if self.encoding is None and data:
            if data[0] not in _JSON_STARTS and data[0] >= ord("\t"):
                raise BadRequest(
                    "this is a sumlabel socket: send JSON objects, one a line, "
                    "or msgpack maps, each behind a 4-byte big-endian length"
                )
            self.encoding = JSON if data[0] in _JSON_STARTS else MSGPACK
        self._buffer += data

    def receive_end(self) -> None:
        """The peer has sent everything, so a last line needs no line end."""
        if self.encoding is JSON:
            self._buffer += b"\n"

    def discard(self) -> None:
        """Let go of what is buffered, when the stream will not go on."""
        self._buffer, self._searched = bytearray(), 0

    def next_message(self) -> bytes | None:
        """The next whole payload, if there is one. Raises TooLarge, after which the stream goes on."""
        if not self._buffer:
            return None
        return self._next_line() if self.encoding is JSON else self._next_map()

    def alone(self, data: bytes) -> bytes | None:
        """The payload, if `data` is exactly one message and none has begun before it. It then needs no `receive`."""
        if self._buffer or self._skipping_line or self._bytes_to_skip:
            return None
        if self.encoding is JSON:
            return data if data.find(b"\n") == len(data) - 1 and not data.isspace() else None
        return data[4:] if self.encoding and int.from_bytes(data[:4]) == len(data) - 4 else None

    def peek(self, most_bytes: int) -> list[bytes]:
        """The payloads of the whole messages in the next so many bytes. They stay until `skip` takes them."""
        if self._skipping_line or self._bytes_to_skip:
            return []
        head = bytes(self._buffer[:most_bytes])
        if self.encoding is JSON:
            return head.split(b"\n")[:-1]
        payloads, start = [], 4
        while (end := start + int.from_bytes(head[start - 4 : start])) <= len(head):
            payloads.append(head[start:end])
            start = end + 4
        return payloads

    def size_of(self, payloads: list[bytes]) -> int:
        return sum(map(len, payloads)) + len(payloads) * (1 if self.encoding is JSON else 4)

    def skip(self, size: int) -> None:
        del self._buffer[:size]
        self._searched = 0

    def _next_line(self) -> bytes | None:
        while (end := self._buffer.find(b"\n", self._searched)) >= 0:
            line, self._searched = self._take(0, end + 1), 0
            if self._skipping_line:
                self._skipping_line = False
            elif end > self.limit:
                raise self._too_large()
            elif not line.isspace():
                return line
        if self._skipping_line or len(self._buffer) > self.limit:
            reported, self._skipping_line = self._skipping_line, True
            self.discard()
            if not reported:
                raise self._too_large()
        self._searched = len(self._buffer)
        return None

    def _next_map(self) -> bytes | None:
        if self._bytes_to_skip:
            skipped = min(self._bytes_to_skip, len(self._buffer))
            del self._buffer[:skipped]
            self._bytes_to_skip -= skipped
        if len(self._buffer) < 4:
            return None
        end = 4 + int.from_bytes(self._buffer[:4])
        if end > 4 + self.limit:
            self._bytes_to_skip = end
            raise self._too_large()
        return self._take(4, end) if len(self._buffer) >= end else None

    def _take(self, start: int, end: int) -> bytes:
        payload = bytes(self._buffer[start:end])
        del self._buffer[:end]
        return payload

    def _too_large(self) -> TooLarge:
        return TooLarge(f"a message holds at most {self.limit} bytes: send a batch in parts")
