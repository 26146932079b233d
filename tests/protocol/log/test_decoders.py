"""Properties of the decoders of segments and snapshots."""

import io
import zlib

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sumlabel import SumGraph
from sumlabel.image import Image
from sumlabel.settings import Settings
from sumlabel_protocol.log.frames import BrokenFrame
from sumlabel_protocol.log.snapshot import decode_snapshot, encode_snapshot
from support.logs.decoding import (
    FILES,
    FRAMES,
    STORY,
    content_of,
    read_every_way,
    spliced,
    with_content,
    with_field,
)
from support.logs.samples import framed, frames_of, whole_state

numbers = st.integers(-(2**63), 2**64 - 1) | st.integers(-2, 130) | st.sampled_from([2**63, 2**64 - 2, 2**32])
values = st.recursive(
    numbers | st.none() | st.booleans() | st.floats() | st.text(max_size=3) | st.binary(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["seq", "prime"]), inner),
    max_leaves=4,
)
splices = st.tuples(st.integers(0, 2000), st.integers(0, 40), st.binary(max_size=40))
SNAPSHOT = STORY.snapshot(13)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("os.fsync", lambda _: None)
        yield tmp_path_factory.mktemp("log")


def decode(data):
    return decode_snapshot(io.BytesIO(data), len(data), "snapshot")[1]


def test_a_frame_that_is_put_together_again_passes_every_check(folder):
    for name, index in FRAMES:
        labelling = read_every_way(folder, name, with_content(name, index, content_of(name, index)))
        STORY.assert_told_by(labelling, 16)


@settings(max_examples=200)
@given(st.sampled_from(sorted(FILES)), splices)
def test_spliced_bytes_give_a_named_error_or_a_true_prefix(folder, name, splice):
    if (labelling := read_every_way(folder, name, spliced(FILES[name], splice))) is not None:
        STORY.assert_told_by(labelling)


@settings(max_examples=200)
@given(st.sampled_from(FRAMES), splices)
def test_any_bytes_behind_sound_checksums_give_only_named_errors(folder, frame, splice):
    read_every_way(folder, frame[0], with_content(*frame, spliced(content_of(*frame), splice)))


@settings(max_examples=300)
@given(st.sampled_from(FRAMES[:-1]), st.integers(0, 1000), numbers | values)
def test_any_value_in_any_field_gives_only_named_errors(folder, frame, place, value):
    read_every_way(folder, frame[0], with_content(*frame, with_field(content_of(*frame), place, value)))


@given(
    st.lists(st.integers(-(2**63), 2**63 - 1) | st.text(min_size=1, max_size=5), max_size=12, unique_by=str),
    st.sampled_from([1, 30, 1000]),
    st.sampled_from([100, 759_250_111]),
    st.randoms(use_true_random=False),
)
def test_any_labelling_comes_back_from_its_snapshot(vertices, search_limit, capacity, chooser):
    graph = SumGraph(search_limit=search_limit, capacity=capacity)
    for vertex in vertices:
        graph.add(vertex, [other for other in graph if chooser.random() < 0.5])
        if chooser.random() < 0.3:
            graph.remove(chooser.choice(list(graph)))
    data = b"".join(encode_snapshot(Image(graph), Settings()))
    assert whole_state(decode(data)) == whole_state(graph)
    assert b"".join(encode_snapshot(Image(decode(data)), Settings())) == data


@pytest.mark.parametrize(
    ("index", "payload"),
    [
        (2, zlib.compress(msgpack.packb([None] * 20_000))),
        (2, zlib.compress(b"\xdd\xff\xff\xff\xff")),
        (2, zlib.compress(b"\x91" * 100_000)),
        (3, zlib.compress(bytes(1 << 20))),
        (3, zlib.compress(b"")),
        (3, frames_of(SNAPSHOT)[3][2][:-2]),
        (3, frames_of(SNAPSHOT)[3][2] + b"more"),
    ],
    ids=["too many", "huge array", "deep", "bomb", "empty", "unfinished stream", "trailing bytes"],
)
def test_a_snapshot_frame_beyond_the_format_is_refused(index, payload):
    parts = [part[1:] for part in frames_of(SNAPSHOT)]
    parts[index] = 13, payload
    with pytest.raises(BrokenFrame):
        decode(framed(parts))
