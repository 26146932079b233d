"""After any repair the log verifies, takes writes, and has lost what the plan said and no more."""

import os
import re
from itertools import combinations

import msgpack
import pytest

from sumlabel_host.log.appender import Appender
from sumlabel_host.log.disk import Disk
from sumlabel_host.log.repair import plan_repair
from sumlabel_host.log.replay import replay
from sumlabel_host.log.verify import verify
from sumlabel_protocol.errors import NewerFormat
from support.daemons import run
from support.logs.file_layer import no_real_syncs  # noqa: F401
from support.logs.samples import (
    Story,
    contents,
    flip,
    frames_of,
    offset_of,
    overwrite,
    rewrite,
    segment_path,
    snapshot_path,
)
from support.wire import Wire

STORY, LONGER = Story(30), Story(32)

pytestmark = pytest.mark.usefixtures("no_real_syncs")


def in_frame(seq, index):
    return lambda folder: flip(path := segment_path(folder, seq), offset_of(path, index) + 30)


def at_offset(seq, offset):
    return lambda folder: flip(segment_path(folder, seq), offset)


def in_snapshot(seq):
    return lambda folder: flip(snapshot_path(folder, seq), 200)


def without(*seqs):
    return lambda folder: [segment_path(folder, seq).unlink() for seq in seqs]


def cut_at(seq, size):
    return lambda folder: os.truncate(segment_path(folder, seq), size)


def with_isolate(isolate):
    """Change 24, the second of its frame, also adds this isolate."""

    def change(payload):
        first, second = msgpack.unpackb(payload)
        return msgpack.packb([first, second | {"isolates": [*second.get("isolates", []), isolate]}])

    return lambda folder: rewrite(segment_path(folder, 20), 2, change)


def foreign_segment(folder):
    segment_path(folder, 20).write_bytes(Story(30, seed=2).segment(20, 30))


def foreign_snapshot(folder):
    snapshot_path(folder, 26).write_bytes(Story(30, seed=2).snapshot(26))


# Each case has its snapshots, its damage, the change that is kept, and the one from which the history is.
CASES = {
    "a frame of the last segment": ((), [in_frame(20, 2)], 22, 0),
    "a frame of an earlier segment": ((), [in_frame(10, 3)], 14, 0),
    "the first frame of all": ((), [in_frame(0, 1)], 0, 0),
    "the first header": ((), [in_frame(0, 0)], 0, 0),
    "the last header": ((), [in_frame(20, 0)], 20, 0),
    "the last magic": ((), [at_offset(20, 2)], 20, 0),
    "the last marker": ((), [at_offset(20, 9)], 20, 0),
    "a missing segment": ((), [without(10)], 10, 0),
    "a missing first segment": ((), [without(0)], 0, 0),
    "an earlier segment cut short": ((), [cut_at(10, 150)], 10, 0),
    "an earlier segment emptied": ((), [cut_at(10, 0)], 10, 0),
    "a segment of another log": ((), [foreign_segment], 20, 0),
    "a change that cannot be applied": ((), [with_isolate(3)], 22, 0),
    "a change that gives no sum labelling": ((), [with_isolate(2)], 23, 23),
    "a frame after the snapshots": ((8, 14), [in_frame(20, 2)], 22, 0),
    "history that a snapshot covers": ((14, 26), [in_frame(0, 2)], 30, 30),
    "a frame between the snapshots": ((14, 26), [in_frame(10, 4)], 30, 30),
    "the frame that the snapshot ends with": ((14, 26), [in_frame(20, 3)], 26, 26),
    "the header of the snapshot's segment": ((14, 26), [in_frame(20, 0)], 26, 26),
    "the final frame, which a snapshot holds": ((30,), [in_frame(20, 5)], 30, 30),
    "a log that ends before its snapshot": ((26,), [without(20)], 26, 26),
    "no segment at all": ((14, 26), [without(0, 10, 20)], 26, 26),
    "one snapshot and nothing else": ((26,), [without(0, 10, 20)], 26, 26),
    "a snapshot": ((14, 26), [in_snapshot(26)], 30, 0),
    "both snapshots": ((14, 26), [in_snapshot(14), in_snapshot(26)], 30, 0),
    "a snapshot of another log": ((), [foreign_snapshot], 30, 0),
    "a snapshot and the log before it": ((14, 26), [in_snapshot(26), in_frame(10, 4)], 16, 0),
    "the last snapshot and old history": ((14, 30), [in_snapshot(30), in_frame(0, 2)], 30, 30),
    "retention, and a frame": ((14, 26), [without(0), in_frame(20, 4)], 26, 10),
    "retention, and the older snapshot": ((14, 26), [without(0), in_snapshot(14)], 30, 10),
    "retention, and what precedes the snapshots": ((14, 26), [without(0), in_frame(10, 1)], 30, 30),
    "retention, and both snapshots": ((14, 26), [without(0), in_snapshot(14), in_snapshot(26)], 0, 0),
}


def damaged(folder, case):
    snapshots, harms, kept, first = CASES[case]
    STORY.write(folder, snapshots=snapshots)
    for harm in harms:
        harm(folder)
    return kept, first


def repair(folder):
    """Returns what the plan said, once it is shown that every byte is still there."""
    before = contents(folder)
    plan = plan_repair(folder)
    said = "\n".join(plan.describe())
    assert contents(folder) == before
    with Disk(folder) as disk:
        plan.carry_out(disk)
    after = contents(folder)
    for name, data in before.items():
        aside = b"".join(after[other] for other in after if other.startswith(f"{name}."))
        assert data in (aside, after.get(name, b"") + aside), name
        assert not aside or f"sets aside {len(aside)} bytes of {name}" in said
    return said


def assert_goes_on_from(folder, said):
    kept = int(re.search(r"(?:as of|sound up to) change (\d+)", said)[1])
    STORY.assert_told_by(verify(folder).labelling, kept)
    assert "nothing to repair" in next(plan_repair(folder).describe())
    with Disk(folder) as disk:
        found = replay(folder)
        assert found.settings == STORY.settings
        appender = Appender(disk, found, found.settings, 10**6)
        appender.append(LONGER.records(kept))
        appender.close()
    LONGER.assert_told_by(verify(folder).labelling, 32)
    return kept


@pytest.mark.parametrize("case", CASES)
def test_a_repair_keeps_the_latest_graph_and_says_what_it_drops(tmp_path, case):
    kept, first = damaged(tmp_path, case)
    has_last_segment = segment_path(tmp_path, 20).exists()
    said = repair(tmp_path)
    assert min(tmp_path.glob("*.log")) == segment_path(tmp_path, first)
    assert (f"drops the changes {kept + 1} to 30" in said) == (kept < 30 and has_last_segment)
    assert ("drops the history" in said) == (0 < first == kept)
    assert assert_goes_on_from(tmp_path, said) == kept


@pytest.mark.parametrize("first", [0, 8])
def test_any_two_damaged_frames_are_repaired(tmp_path, first):
    segments = [seq for seq in (0, 8, 20) if seq >= first]
    sound = {snapshot_path(tmp_path, seq).name: STORY.snapshot(seq) for seq in (14, 24)}
    bounds = {0: (0, 4, 8), 8: (8, 14, 20), 20: (20, 24, 27, 30)}
    sound |= {segment_path(tmp_path, seq).name: STORY.segment(*bounds[seq]) for seq in segments}
    places = [
        (name, offset + 5)
        for name, data in sound.items()
        for offset, _, _ in frames_of(data)[: 1 if name.endswith("snapshot") else None]
    ]
    for number, pair in enumerate(combinations(places, 2)):
        folder = tmp_path / str(number)
        folder.mkdir()
        for name, data in sound.items():
            (folder / name).write_bytes(data)
        for name, offset in pair:
            flip(folder / name, offset)
        whole_snapshots = [seq for seq in (14, 24) if snapshot_path(folder, seq).name not in dict(pair)]
        assert assert_goes_on_from(folder, repair(folder)) >= max(whole_snapshots, default=0)


def test_a_torn_tail_needs_no_repair(tmp_path):
    path = segment_path(STORY.write(tmp_path), 20)
    overwrite(path, path.stat().st_size, b"torn")
    assert repair(tmp_path) == "The log is sound up to change 30. There is nothing to repair."


def test_a_repair_says_when_the_settings_are_lost(tmp_path):
    in_frame(0, 0)(STORY.write(tmp_path, segments=[0]))
    said = repair(tmp_path)
    assert "drops the changes 1 to 30" in said
    assert "settings are lost" in said
    assert replay(tmp_path).settings is None


def test_a_repair_leaves_a_newer_format_alone_even_behind_damage(tmp_path):
    in_frame(0, 1)(STORY.write(tmp_path))
    rewrite(segment_path(tmp_path, 10), 0, lambda _: msgpack.packb({"format": 99}))
    with pytest.raises(NewerFormat):
        plan_repair(tmp_path)


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, marks=[] if case == "the frame that the snapshot ends with" else pytest.mark.long)
        for case in CASES
    ],
)
def test_the_command_asks_first_and_the_daemon_starts_afterwards(make_daemon, case):
    daemon = make_daemon(start=False)
    kept, _ = damaged(daemon.data, case)
    before = contents(daemon.data)
    asked = run("sumlabeld", "--data", daemon.data, "--repair", home=daemon.home)
    assert (asked.returncode, contents(daemon.data)) == (0, before)
    assert f"keeps the graph as of change {kept}." in asked.stdout
    assert "add --yes" in asked.stdout
    done = run("sumlabeld", "--data", daemon.data, "--repair", "--yes", home=daemon.home)
    assert done.returncode == 0
    assert done.stdout.splitlines()[:-1] == asked.stdout.splitlines()[:-1]
    with Wire(daemon.start().url) as wire:
        assert wire.ask("add", vertex="new", neighbours=[])["seq"] == kept + 1
    STORY.assert_told_by(replay(daemon.data, kept).labelling, kept)
    assert verify(daemon.data).labelling.seq == kept + 1
