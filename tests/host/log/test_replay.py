"""Whatever happens to the bytes of a log, it opens to a prefix or gives a named error."""

import os

import msgpack
import pytest

from sumlabel_host.errors import DamagedLog, NoLog
from sumlabel_host.log import folder as files
from sumlabel_host.log.replay import replay, replay_existing
from sumlabel_host.log.verify import verify
from sumlabel_protocol.errors import HistoryGone, NewerFormat
from support.logs.file_layer import no_real_syncs  # noqa: F401
from support.logs.samples import (
    HEAD,
    Story,
    flip,
    frame,
    framed,
    frames_of,
    offset_of,
    overwrite,
    rewrite,
    segment_path,
    snapshot_path,
)

STORY = Story(30)

pytestmark = pytest.mark.usefixtures("no_real_syncs")


def damage(read, folder):
    with pytest.raises(DamagedLog) as raised:
        read(folder)
    return raised.value.path, raised.value.offset


def edited(**fields):
    return lambda payload: msgpack.packb(msgpack.unpackb(payload) | fields)


def test_the_story_has_every_kind_of_change():
    for field in "retired", "dropped", "switch", "isolates":
        assert any(getattr(change, field) for change in STORY.changes), field
    assert any(set(change.retired) & set(change.vertices) for change in STORY.changes)
    assert [STORY.states[seq][0].phase for seq in (6, 22)] == ["search", "sidon"]


@pytest.mark.parametrize("snapshots", [(), (0, 30), (7, 20)], ids=str)
def test_a_replay_stops_at_any_change(tmp_path, snapshots):
    STORY.write(tmp_path, snapshots=snapshots)
    for seq in range(31):
        for oldest in True, False:
            STORY.assert_told_by(replay(tmp_path, seq, oldest=oldest).labelling, seq)
    STORY.assert_told_by(replay(tmp_path, 99).labelling, 30)


def test_a_log_that_is_cut_at_any_offset_opens_to_its_whole_frames(tmp_path):
    STORY.write(tmp_path)
    for after in 20, 10, 0:
        path = segment_path(tmp_path, after)
        data = path.read_bytes()
        ends = {offset + HEAD + len(payload): seq for offset, seq, payload in frames_of(data)}
        for size in reversed(range(len(data) + 1)):
            os.truncate(path, size)
            end = max((end for end in ends if end <= size), default=0)
            state = replay(tmp_path)
            STORY.assert_told_by(state.labelling, ends.get(end, after))
            assert state.torn == (None if size in ends else (path, end))
        path.unlink()


def test_a_cut_in_any_segment_but_the_last_is_damage(tmp_path):
    path = segment_path(STORY.write(tmp_path), 10)
    for size in reversed(range(path.stat().st_size)):
        os.truncate(path, size)
        assert damage(replay, tmp_path)[0] in (path, segment_path(tmp_path, 20))


@pytest.mark.parametrize("mask", [0x01, pytest.param(0xFF, marks=pytest.mark.long)])
def test_a_flipped_byte_of_a_segment_is_named_or_costs_the_final_frame_with_a_report(tmp_path, mask):
    STORY.write(tmp_path, segments=(0, 20))
    for path in sorted(tmp_path.iterdir()):
        starts = [0] + [offset for offset, _, _ in frames_of(path.read_bytes())]
        for offset in range(path.stat().st_size):
            flip(path, offset, mask)
            start = max(start for start in starts if start <= offset)
            if path == segment_path(tmp_path, 20) and start == starts[-1]:
                state = replay(tmp_path)
                STORY.assert_told_by(state.labelling, 28)
                assert state.torn == (path, start)
            else:
                assert damage(replay, tmp_path) == (path, start)
            flip(path, offset, mask)


def test_beside_snapshots_verify_names_any_flipped_byte_and_a_replay_is_never_wrong(tmp_path):
    STORY.write(tmp_path, segments=(0, 14, 24), snapshots=(18, 30))
    segment_path(tmp_path, 0).unlink()
    for path in sorted(tmp_path.iterdir()):
        for offset in range(path.stat().st_size):
            flip(path, offset)
            assert damage(verify, tmp_path)[0] == path
            try:
                STORY.assert_told_by(replay(tmp_path).labelling, 30)
            except DamagedLog as error:
                assert error.path == path == segment_path(tmp_path, 24)
            flip(path, offset)


def test_a_snapshot_that_is_cut_at_any_offset_falls_back_to_the_log(tmp_path):
    path = snapshot_path(STORY.write(tmp_path, snapshots=(8, 26)), 26)
    for size in reversed(range(path.stat().st_size)):
        os.truncate(path, size)
        state = replay(tmp_path)
        STORY.assert_told_by(state.labelling, 30)
        assert (state.snapshot.seq, [bad.path for bad in state.bad_snapshots]) == (8, [path])


@pytest.mark.parametrize("length", [1, HEAD, 200])
def test_damage_in_the_middle_taken_for_a_torn_tail(tmp_path, length):
    """The fault of etcd's repair and of Kafka's recovery. Zeros are what a lost sector reads as."""
    path = segment_path(STORY.write(tmp_path), 20)
    offset = offset_of(path, 2)
    overwrite(path, offset, bytes(length))
    assert damage(replay, tmp_path) == (path, offset)


@pytest.mark.parametrize("tail", [bytes(4096), b"\xff" * 100, b"mark" * 50], ids=["zeros", "ones", "markers"])
def test_rubbish_after_the_last_frame_is_a_torn_tail(tmp_path, tail):
    path = segment_path(STORY.write(tmp_path), 20)
    size = path.stat().st_size
    overwrite(path, size, tail)
    state = replay(tmp_path)
    assert (state.labelling.seq, state.torn) == (30, (path, size))


def test_a_frame_inside_a_torn_payload_does_not_make_it_damage(tmp_path):
    """A vertex id may hold any text, but not the file's marker, which no client knows."""
    path = segment_path(STORY.write(tmp_path), 20)
    size = path.stat().st_size
    overwrite(path, size, bytes(HEAD) + frame(31, b"\x90", marker=b"else"))
    assert replay(tmp_path).torn == (path, size)


@pytest.mark.parametrize(
    "shuffle",
    [
        lambda parts: [*parts[:2], *parts[1:]],
        lambda parts: [*parts, parts[-1]],
        lambda parts: [*parts[:2], *parts[3:]],
        lambda parts: [parts[0], parts[2], parts[1], *parts[3:]],
        lambda parts: [*parts[:-1], (31, parts[-1][1])],
        lambda parts: [*parts, (30, b"\x90")],
        lambda parts: [(21, parts[0][1]), *parts[1:]],
    ],
    ids=["repeated", "last repeated", "missing", "swapped", "misnumbered", "empty", "misnumbered header"],
)
@pytest.mark.parametrize("snapshots", [(), (26,)], ids=str)
def test_sound_frames_in_the_wrong_place_are_damage(tmp_path, shuffle, snapshots):
    path = segment_path(STORY.write(tmp_path, snapshots=snapshots), 20)
    path.write_bytes(framed(shuffle([part[1:] for part in frames_of(path.read_bytes())])))
    assert damage(verify, tmp_path)[0] == path


@pytest.mark.parametrize(("missing", "blamed"), [(0, 10), (10, 20)])
def test_a_missing_segment_is_damage(tmp_path, missing, blamed):
    segment_path(STORY.write(tmp_path), missing).unlink()
    assert damage(replay, tmp_path) == (segment_path(tmp_path, blamed), 0)


def test_segments_that_overlap_are_damage(tmp_path):
    segment_path(STORY.write(tmp_path), 10).write_bytes(STORY.segment(10, 22))
    assert damage(replay, tmp_path) == (segment_path(tmp_path, 20), 0)


@pytest.mark.parametrize("is_sound", [True, False])
def test_a_snapshot_proves_that_the_last_segment_is_missing(tmp_path, is_sound):
    segment_path(STORY.write(tmp_path, snapshots=[26]), 20).unlink()
    if not is_sound:
        flip(snapshot_path(tmp_path, 26), 200)
    path = segment_path(tmp_path, 10)
    assert damage(replay, tmp_path) == damage(verify, tmp_path) == (path, path.stat().st_size)


def test_files_of_another_log_are_damage(tmp_path):
    other = Story(30, seed=2)
    STORY.write(tmp_path)
    snapshot_path(tmp_path, 26).write_bytes(other.snapshot(26))
    assert damage(replay, tmp_path)[0] == segment_path(tmp_path, 20)
    assert damage(verify, tmp_path) == (snapshot_path(tmp_path, 26), 0)
    snapshot_path(tmp_path, 26).unlink()
    segment_path(tmp_path, 20).write_bytes(other.segment(20, 30))
    assert damage(replay, tmp_path) == (segment_path(tmp_path, 20), 0)


@pytest.mark.parametrize("name", [f"{20:020}.log", f"{26:020}.snapshot"])
def test_a_newer_format_is_refused_and_not_taken_for_damage(tmp_path, name):
    rewrite(STORY.write(tmp_path, snapshots=[26]) / name, 0, lambda _: msgpack.packb({"format": 99}))
    with pytest.raises(NewerFormat, match=f"{name} has log format 99.*upgrade"):
        replay(tmp_path)


def test_unknown_keys_are_ignored(tmp_path):
    path = segment_path(STORY.write(tmp_path), 20)
    rewrite(path, 0, edited(note="later"))
    rewrite(path, 1, lambda payload: msgpack.packb([one | {"at": 5} for one in msgpack.unpackb(payload)]))
    STORY.assert_told_by(verify(tmp_path).labelling, 30)


def test_verify_finds_an_isolate_that_is_no_sum(tmp_path):
    path = segment_path(STORY.write(tmp_path), 20)
    change = {"seq": 31, "edges": STORY.changes[-1].edges, "isolates": [2]}
    overwrite(path, path.stat().st_size, frame(31, msgpack.packb([change])))
    with pytest.raises(DamagedLog, match="isolate 2 is the sum of no two labels"):
        verify(tmp_path)


def test_verify_finds_a_snapshot_that_checks_and_is_wrong(tmp_path):
    path = snapshot_path(STORY.write(tmp_path, snapshots=[26]), 26)
    rewrite(path, 1, edited(edges=0))
    assert damage(verify, tmp_path) == (path, 0)


def test_verify_finds_a_hole_in_the_history_before_the_oldest_snapshot(tmp_path):
    STORY.write(tmp_path, segments=(0, 6, 10, 20), snapshots=[24])
    for seq in 0, 10:
        segment_path(tmp_path, seq).unlink()
    assert damage(verify, tmp_path) == (segment_path(tmp_path, 20), 0)


def test_a_replay_from_a_snapshot_reads_no_earlier_history(tmp_path):
    STORY.write(tmp_path, snapshots=[26])
    for seq in 0, 10:
        segment_path(tmp_path, seq).write_bytes(b"unreadable")
    state = replay(tmp_path)
    STORY.assert_told_by(state.labelling, 30)
    path = segment_path(tmp_path, 20)
    assert state.replayed_bytes == path.stat().st_size - offset_of(path, 4)


def test_a_change_that_retention_has_deleted_cannot_be_replayed(tmp_path):
    segment_path(STORY.write(tmp_path, snapshots=[14]), 0).unlink()
    with pytest.raises(HistoryGone, match="the earliest that can be replayed is 14"):
        replay(tmp_path, 13)


@pytest.mark.parametrize("read", [replay_existing, verify])
def test_a_tool_carries_on_when_retention_takes_the_files_that_it_listed(tmp_path, monkeypatch, read):
    listed = files.list_log(STORY.write(tmp_path, snapshots=(4, 8)))
    for path in segment_path(tmp_path, 0), snapshot_path(tmp_path, 4), snapshot_path(tmp_path, 8):
        path.unlink()
    snapshot_path(tmp_path, 14).write_bytes(STORY.snapshot(14))
    listings = iter([listed, listed, files.list_log(tmp_path)])
    monkeypatch.setattr(files, "list_log", lambda _: next(listings))
    STORY.assert_told_by(read(tmp_path).labelling, 30)


@pytest.mark.parametrize("read", [replay_existing, verify])
def test_a_tool_says_that_a_folder_holds_no_log(tmp_path, read):
    with pytest.raises(NoLog, match="holds no label log"):
        read(tmp_path)
    with pytest.raises(NoLog, match="No such file"):
        read(tmp_path / "missing")
