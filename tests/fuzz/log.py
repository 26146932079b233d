"""Fuzzes the readers of segments and snapshots: python tests/fuzz/log.py -max_total_time=600

It needs atheris. An input is a list of edits to one frame of a sound folder: new values for its fields, and then
splices of its bytes. The frame is compressed and framed anew, so that it gets past the checksums. Other inputs
splice a whole file, checksums and all.
"""

import os
import sys
import tempfile
from functools import partial
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).parents[1]))

with atheris.instrument_imports(include=["sumlabel", "sumlabel_protocol", "sumlabel_host"]):
    from support.logs import decoding as logs

TARGETS = [*logs.FRAMES, *((name, None) for name in logs.FILES)]


def take_value(edits, depth=0):
    kinds = [
        lambda: edits.ConsumeIntInRange(-2, 130),
        lambda: edits.ConsumeInt(8),
        lambda: edits.ConsumeUInt(8),
        lambda: edits.ConsumeUnicodeNoSurrogates(4),
        lambda: edits.PickValueInList([None, True, 0.5, b"", "x" * 1025]),
        lambda: [take_value(edits, depth + 1) for _ in range(edits.ConsumeIntInRange(0, 3 - depth))],
        lambda: {"prime": edits.ConsumeUInt(4), "floor": edits.ConsumeUInt(1)},
    ]
    return edits.PickValueInList(kinds)()


def take_splices(edits, data):
    while edits.remaining_bytes() > 3:
        start, length = edits.ConsumeUInt(2), edits.ConsumeUInt(1)
        data = logs.spliced(data, (start, length, edits.ConsumeBytes(edits.ConsumeUInt(1))))
    return data


def try_input(folder, data):
    edits = atheris.FuzzedDataProvider(data)
    name, index = edits.PickValueInList(TARGETS)
    if index is None:
        logs.read_every_way(folder, name, take_splices(edits, logs.FILES[name]))
        return
    content = logs.content_of(name, index)
    if (name, index) != logs.FRAMES[-1]:  # The isolates of a snapshot are not msgpack.
        for _ in range(edits.ConsumeIntInRange(0, 4)):
            content = logs.with_field(content, edits.ConsumeUInt(1), take_value(edits))
    logs.read_every_way(folder, name, logs.with_content(name, index, take_splices(edits, content)))


if __name__ == "__main__":
    os.fsync = lambda _: None
    with tempfile.TemporaryDirectory(prefix="sumlabel-fuzz-") as scratch:
        atheris.Setup(
            [sys.argv[0], "-max_len=256", "-len_control=0", *sys.argv[1:]], partial(try_input, Path(scratch))
        )
        atheris.Fuzz()
