"""A reply that is too large for a broker's packets, in parts."""

from collections.abc import Iterator
from typing import Any
from zlib import crc32

from sumlabel_protocol.encodings import Encoding

IN_PARTS = "/in-parts"
"""A reply topic that ends so takes replies of any size."""


def cut_reply(reply: bytes, request_id: object, encoding: Encoding, room: int) -> Iterator[bytes]:
    """Messages of at most `room` bytes. There are none if the id leaves no room for data."""
    part = {"id": request_id, "size": len(reply), "checksum": crc32(reply), "offset": len(reply), "data": b""}
    step = (room - len(encoding.encode(part)) - 8) * 3 // 4  # JSON takes four bytes for three.
    for offset in range(0, len(reply), step) if step > 0 else ():
        yield encoding.encode(part | {"offset": offset, "data": reply[offset : offset + step]})


def join_reply(so_far: bytearray, part: dict[str, Any]) -> bytes | None:
    """Add a part, and return the reply once it is whole. After a loss, the request must be sent again."""
    if part["offset"] == 0:
        so_far.clear()
    if part["offset"] == len(so_far):
        so_far += part["data"]
    # The checksum tells apart two replies to one request, of which each has lost parts.
    return bytes(so_far) if len(so_far) == part["size"] and crc32(so_far) == part["checksum"] else None
