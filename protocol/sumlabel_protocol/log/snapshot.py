"""The snapshot: a whole labelling in about four bytes an edge."""

import zlib
from collections.abc import Iterator
from typing import BinaryIO

import msgspec

from sumlabel import BadRequest, InvalidLabelling, Labelling, Vertex
from sumlabel.image import Image, Outline, restore
from sumlabel.settings import Settings
from sumlabel_protocol.log.frames import MARKER_SIZE, BrokenFrame, FrameReader, encode_frame
from sumlabel_protocol.log.ledger import Notes
from sumlabel_protocol.log.records import (
    Header,
    SnapshotHeader,
    begin_file,
    decode_record,
    read_header,
)
from sumlabel_protocol.replies import Page

_HOLDERS_A_FRAME = 1 << 14
_ISOLATES_A_FRAME = 1 << 16
_BYTES_A_HOLDER = 1030  # Ids take at most 1,024 bytes.


def encode_snapshot(image: Image, settings: Settings, notes: bytes = b"") -> Iterator[bytes]:
    """The pieces of a snapshot file. It sorts the image's isolates in place.

    One image gives the same pages each time, so a client who is fetching a snapshot is not hurt by a second one.
    """
    import numpy

    outline = image.outline
    bare = Header(format=1, settings=settings, seq=outline.seq, epoch=outline.epoch)
    header = bare
    if notes:
        header = SnapshotHeader(settings=settings, seq=outline.seq, epoch=outline.epoch, has_notes=True)
    marker, start = begin_file(header, zlib.crc32(msgspec.msgpack.encode(bare)).to_bytes(MARKER_SIZE))
    yield start + (encode_frame(marker, outline.seq, notes) if notes else b"")
    yield encode_frame(marker, outline.seq, msgspec.msgpack.encode(outline))
    for holders in image.holders(_HOLDERS_A_FRAME):
        yield encode_frame(marker, outline.seq, zlib.compress(msgspec.msgpack.encode(holders), 1))
    isolates = numpy.frombuffer(image.isolates, numpy.uint64)
    isolates.sort()
    for first in range(0, len(isolates), _ISOLATES_A_FRAME):
        gaps = numpy.diff(isolates[first : first + _ISOLATES_A_FRAME], prepend=numpy.uint64(0))
        # The gaps' high bytes are zero, and compress to nothing once they stand side by side.
        planes = gaps.astype("<u8").view(numpy.uint8).reshape(-1, 8).T.tobytes()
        yield encode_frame(marker, outline.seq, zlib.compress(planes, 1))


def decode_snapshot(file: BinaryIO, size: int, name: object) -> tuple[Header, Labelling, Notes]:
    """Raises BrokenFrame or NewerFormat."""
    reader = FrameReader(file, size)
    header, offset = read_header(reader, name, SnapshotHeader)
    parts = _Parts(reader, offset)
    notes = decode_record(parts.next(), Notes, offset) if header.has_notes else Notes()
    outline = decode_record(parts.next(), Outline, parts.offset)
    try:
        labelling = restore(outline, parts.holders(outline.issued), parts.isolates(outline.isolates))
    except InvalidLabelling as error:
        raise BrokenFrame(parts.offset, str(error)) from None
    if parts.end != size or (labelling.seq, labelling.epoch) != (header.seq, header.epoch):
        raise BrokenFrame(parts.end, "the snapshot holds more, or other, than its header says")
    return header, labelling, notes


def snapshot_page(file: BinaryIO, size: int, newest_format: int, offset: int, limit: int) -> Page:
    """A page of a snapshot as mirrors get it: with no notes, and in the oldest format that can express it.

    Raises BrokenFrame, or BadRequest if that format is too new for whoever asks.
    """
    reader = FrameReader(file, size)
    header, body = read_header(reader, "the snapshot", SnapshotHeader)
    if header.bare_format > newest_format:
        raise BadRequest(
            f"this graph has issued labels a second time, which takes format {header.bare_format}: upgrade the client"
        )
    if header.has_notes:
        body = reader.head(body).end
    bare = Header(format=header.bare_format, settings=header.settings, seq=header.seq, epoch=header.epoch)
    start = begin_file(bare, reader.marker)[1]
    data = start[offset : offset + limit]
    file.seek(min(size, body + max(0, offset - len(start))))
    return Page(header.seq, len(start) + size - body, data + file.read(limit - len(data)))


class _Parts:
    """The frames of a snapshot, one after the other."""

    def __init__(self, reader: FrameReader, offset: int) -> None:
        self._reader = reader
        self.offset = self.end = offset

    def next(self) -> bytes:
        head = self._reader.head(self.end)
        self.offset, self.end = head.offset, head.end
        return self._reader.payload(head)

    def holders(self, count: int) -> Iterator[list[Vertex | None]]:
        while count > 0:
            packed = self._unpack(_HOLDERS_A_FRAME * _BYTES_A_HOLDER)
            holders = decode_record(packed, list[Vertex | None], self.offset)
            if len(holders) > _HOLDERS_A_FRAME:
                raise BrokenFrame(self.offset, "a frame has too many vertices")
            count -= len(holders)
            yield holders

    def isolates(self, count: int) -> Iterator[list[int]]:
        import numpy

        while count > 0:
            planes = numpy.frombuffer(self._unpack(8 * _ISOLATES_A_FRAME), numpy.uint8)
            if len(planes) % 8:
                raise BrokenFrame(self.offset, "a frame of isolates has a part of a number")
            gaps = planes.reshape(8, -1).T.copy().view("<u8")
            count -= len(gaps)
            yield gaps.cumsum().tolist()

    def _unpack(self, limit: int) -> bytes:
        stream = zlib.decompressobj()
        try:
            data = stream.decompress(self.next(), limit + 1)
        except zlib.error as error:
            raise BrokenFrame(self.offset, f"a frame does not unpack ({error})") from None
        if not 0 < len(data) <= limit or not stream.eof or stream.unused_data:
            raise BrokenFrame(self.offset, f"a frame is not one zlib stream of 1 to {limit} bytes")
        return data
