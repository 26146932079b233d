"""The log as a JetStream stream.

Its first message is the header. Every other is a part of a group of changes, and a group counts once its last
part is there. Each append names the position that it must follow, so of two writers only one gets through, and
the parts of a group stand side by side. A group that was begun and not finished is passed over.
"""

import asyncio
from collections.abc import AsyncIterator, Coroutine
from dataclasses import dataclass, field
from typing import Any, TypeVar
from zlib import crc32

import msgspec
from nats.js import api
from nats.js.errors import APIError, NotFoundError

from sumlabel_protocol.errors import NewerFormat, Unavailable
from sumlabel_protocol.log.records import FORMAT_VERSION, Header, encode_group, split_group
from sumlabeld.errors import DamagedStream
from sumlabeld.store.cluster.jetstream import JetStream, asking

T = TypeVar("T")

HEADER_POSITION = 1
_WRONG_LAST_SEQUENCE = (10071, 10164)
_MESSAGE_OVERHEAD = 512
_MOST_READ_AHEAD = 16


class Overtaken(Exception):
    """Something else was appended first."""


class Start(msgspec.Struct, frozen=True):
    """The first message."""

    format: int
    header: Header
    imports_until: int = 0
    """An import is under way, or was cut off, until the stream holds this change."""


class _Version(msgspec.Struct):
    format: int


class Part(msgspec.Struct, frozen=True):
    after: int
    """The last change before the group. It never falls along the stream, which allows a bisection."""
    epoch: int
    """The epoch of that change."""
    index: int
    is_last: bool
    checksum: int
    """CRC-32 of the data of this part and of those before it in the group."""
    data: bytes


@dataclass(frozen=True)
class Group:
    after: int
    epoch: int
    records: list[bytes]
    notes: bytes = b""

    @property
    def size(self) -> int:
        return sum(map(len, self.records)) + len(self.notes)


class Stream:
    def __init__(self, jetstream: JetStream) -> None:
        self._jetstream = jetstream
        self.name = jetstream.name

    async def begin(self, start: Start) -> Start:
        """Write the header unless there is one, and return the one that stands."""
        try:
            await self._publish(msgspec.msgpack.encode(start), 0)
        except Overtaken:
            if (found := await self.start()) is None:
                raise Unavailable(f"the header of the stream {self.name} cannot be read yet") from None
            return found
        return start

    async def start(self) -> Start | None:
        if (data := await self._get(HEADER_POSITION, from_leader=True)) is None:
            return None
        if (version := self._decode(data, _Version, HEADER_POSITION).format) > FORMAT_VERSION:
            raise NewerFormat(f"the stream {self.name} has format {version}: upgrade sumlabel")
        return self._decode(data, Start, HEADER_POSITION)

    async def append(self, position: int, group: Group) -> int:
        """Append a group right behind `position`, and return the new one. Raises Overtaken or Unavailable."""
        data = encode_group(group.records, group.notes)
        size = self._jetstream.message_bytes - _MESSAGE_OVERHEAD
        checksum = 0
        for index, start in enumerate(range(0, len(data), size)):
            piece = data[start : start + size]
            checksum = crc32(piece, checksum)
            part = Part(group.after, group.epoch, index, start + size >= len(data), checksum, piece)
            position = await self._publish(msgspec.msgpack.encode(part), position)
        return position

    async def last_position(self) -> int:
        with asking():
            state = (await self._jetstream.context.stream_info(self.name)).state
        if state.messages != state.last_seq:
            raise DamagedStream(self.name, "messages were removed from it")
        return state.last_seq

    async def reader_at(self, seq: int, last_position: int) -> "Reader":
        """A reader whose first group holds the change that follows `seq`, if there is one yet."""
        low, high, index = HEADER_POSITION, last_position, -1
        while low < high:
            middle = (low + high + 1) // 2
            part = await self.part(middle, from_leader=True)
            if part is not None and part.after <= seq:
                low, index = middle, part.index
            else:
                high = middle - 1
        return Reader(self, low - index - 1)

    async def part(self, position: int, from_leader: bool = False) -> Part | None:
        """Any node may answer, with None if it has not got so far yet. The leader knows for sure."""
        data = await self._get(position, from_leader)
        return None if data is None else self._decode(data, Part, position)

    async def _get(self, position: int, from_leader: bool) -> bytes | None:
        with asking():
            try:
                message = await self._jetstream.context.get_msg(self.name, position, direct=not from_leader)
            except NotFoundError:
                return None
        return message.data or b""

    async def _publish(self, message: bytes, position: int) -> int:
        if not self._jetstream.connection.is_connected:
            raise Unavailable("there is no connection to NATS: try again later")
        headers = {api.Header.EXPECTED_LAST_SEQUENCE.value: str(position)}
        with asking():
            try:
                return (
                    await self._jetstream.context.publish(f"{self.name}.log", message, headers=headers)
                ).seq
            except APIError as error:
                if error.err_code in _WRONG_LAST_SEQUENCE:
                    raise Overtaken from None
                raise

    def _decode(self, data: bytes, kind: type[T], position: int) -> T:
        try:
            return msgspec.msgpack.decode(data, type=kind)
        except (msgspec.DecodeError, ValueError, RecursionError) as error:
            raise DamagedStream(self.name, f"message {position} is malformed ({error})") from None


@dataclass
class Reader:
    """Puts groups together from their parts. After an error it can go on from where it was."""

    stream: Stream
    position: int
    """The last message that was read."""
    _parts: list[Part] = field(default_factory=list)

    async def groups(self, until: int = 0) -> AsyncIterator[Group]:
        """The groups that can be had now, and surely all those up to the position `until`."""
        count = 1
        while True:
            positions = range(self.position + 1, self.position + 1 + count)
            for part in await _all([self._fetch(position, until) for position in positions]):
                if part is None:
                    return
                self.position += 1
                if (group := self._take(part)) is not None:
                    yield group
            count = min(2 * count, _MOST_READ_AHEAD)

    async def _fetch(self, position: int, until: int) -> Part | None:
        part = await self.stream.part(position)
        if part is None and position <= until:
            part = await self.stream.part(position, from_leader=True)
        if part is None and position <= until:
            raise Unavailable(f"message {position} of the stream {self.stream.name} cannot be read now")
        return part

    def _take(self, part: Part) -> Group | None:
        if part.index == 0:
            self._parts = []
        checksum = crc32(part.data, self._parts[-1].checksum if self._parts else 0)
        if part.index != len(self._parts) or part.checksum != checksum:
            raise DamagedStream(self.stream.name, f"message {self.position} fails its checksum")
        self._parts.append(part)
        if not part.is_last:
            return None
        parts, self._parts = self._parts, []
        return Group(part.after, part.epoch, *split_group(b"".join(each.data for each in parts)))


async def _all(fetches: list[Coroutine[Any, Any, Part | None]]) -> list[Part | None]:
    """All run to their end, so that none is left behind when one fails."""
    parts: list[Part | None] = []
    for result in await asyncio.gather(*fetches, return_exceptions=True):
        if isinstance(result, BaseException):
            raise result
        parts.append(result)
    return parts
