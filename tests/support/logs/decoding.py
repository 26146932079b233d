"""What must hold for any bytes in a data folder. The property tests and the fuzzer share it."""

import zlib
from contextlib import suppress

import msgpack

from sumlabel import InvalidLabelling
from sumlabel_host.errors import DamagedLog
from sumlabel_host.log.history import read_history
from sumlabel_host.log.replay import replay
from sumlabel_host.log.verify import verify
from sumlabel_protocol.errors import HistoryGone, NewerFormat
from support.logs.samples import Story, framed, frames_of, whole_state

STORY = Story(16, seed=3)
FILES = {
    f"{0:020}.log": STORY.segment(0, 1, 4, 8),
    f"{8:020}.log": STORY.segment(8, 10, 13, 16),
    f"{13:020}.snapshot": STORY.snapshot(13),
}
FRAMES = [(name, index) for name, data in FILES.items() for index in range(len(frames_of(data)))]


def _is_compressed(name, index):
    return name.endswith(".snapshot") and index >= 2


def content_of(name, index):
    """What a frame holds, behind its checksums and its compression."""
    payload = frames_of(FILES[name])[index][2]
    return zlib.decompress(payload) if _is_compressed(name, index) else payload


def with_content(name, index, content):
    """The file with other content in one frame, and every checksum right."""
    parts = [(seq, payload) for _, seq, payload in frames_of(FILES[name])]
    parts[index] = parts[index][0], zlib.compress(content, 1) if _is_compressed(name, index) else content
    return framed(parts)


def spliced(data, splice):
    start, length, inserted = splice
    start %= len(data) + 1
    return data[:start] + inserted + data[start + length :]


def _places(value):
    """Each container in a record with each of its keys."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from _places(value[key])


def with_field(content, place, value):
    """A msgpack record with another value at one of its places."""
    record = msgpack.unpackb(content)
    if places := list(_places(record)):
        container, key = places[place % len(places)]
        container[key] = value
    return msgpack.packb(record)


def read_every_way(folder, name, data):
    """Only named errors come out, and a folder that verifies gives one labelling however it is read.

    Returns the labelling that a start would have, if any.
    """
    for other, sound in FILES.items():
        # Some file systems flush a file that is emptied and written again.
        (folder / other).unlink(missing_ok=True)
        (folder / other).write_bytes(data if other == name else sound)
    started = verified = None
    with suppress(DamagedLog, NewerFormat):
        started = replay(folder).labelling
        with suppress(InvalidLabelling):
            started.check()
    with suppress(DamagedLog, NewerFormat):
        verified = verify(folder).labelling
    if verified is not None:
        assert whole_state(started) == whole_state(verified)
        assert len(read_history(folder, 0, None, 10**9)) == verified.seq
    with suppress(DamagedLog, NewerFormat, HistoryGone):
        read_history(folder, 9, STORY.changes[8].epoch, 200)
    return started
