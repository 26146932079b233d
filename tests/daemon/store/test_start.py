"""What the real daemon does with the folder that it finds."""

import json
import os

import msgpack
import pytest

from sumlabel_host.errors import CannotStart
from sumlabel_host.log.disk import Disk
from sumlabel_host.log.verify import verify
from support.daemons import PATIENCE, run
from support.logs.samples import (
    Story,
    contents,
    flip,
    frame,
    offset_of,
    overwrite,
    rewrite,
    segment_path,
    snapshot_path,
)
from support.wire import Wire

STORY = Story(30)


@pytest.fixture
def stopped(make_daemon):
    daemon = make_daemon(start=False)
    STORY.write(daemon.data)
    return daemon


def refusal(daemon, *flags):
    """The exit code and the message of a start that fails, and changes nothing."""
    before = contents(daemon.data)
    code = daemon.start(*flags, wait=False).process.wait(PATIENCE)
    assert contents(daemon.data) == before
    return code, daemon.stderr


def test_a_torn_write_blocked_start_up(stopped):
    """The fault of etcd 5230. Here the torn bytes are kept aside, and the log goes on."""
    path = segment_path(stopped.data, 20)
    data, offset = path.read_bytes(), offset_of(path, -1)
    os.truncate(path, len(data) - 5)
    with Wire(stopped.start().url) as wire:
        assert wire.ask("add", vertex="new", neighbours=[])["seq"] == 29
    [warning], [kept] = stopped.log("torn last write"), stopped.data.glob("*.cut")
    assert (warning["file"], warning["offset"], warning["kept_in"]) == (str(path), offset, str(kept))
    assert kept.read_bytes() == data[offset:-5]
    assert verify(stopped.data).torn is None


def test_damage_stops_the_start_and_verify_with_the_file_the_offset_and_the_way_out(stopped):
    path = segment_path(stopped.data, 20)
    offset = offset_of(path, 2)
    flip(path, offset + 40)
    verified = stopped.cli("verify", stopped.data)
    for code, message in refusal(stopped), (verified.returncode, verified.stderr):
        assert code == 5
        assert f"{path} is damaged at offset {offset}" in message
        assert f"sumlabeld --data {stopped.data} --repair" in message


def test_a_newer_format_is_refused(stopped):
    rewrite(segment_path(stopped.data, 20), 0, lambda _: msgpack.packb({"format": 99}))
    code, message = refusal(stopped)
    assert code == 5
    assert "has log format 99" in message


def test_a_setting_that_contradicts_the_log_is_refused_before_a_torn_tail_is_touched(stopped):
    path = segment_path(stopped.data, 20)
    overwrite(path, path.stat().st_size, b"torn")
    code, message = refusal(stopped, "--isolates", "unique")
    assert code == 2
    assert "has isolates = shared, not unique" in message


def test_one_daemon_locks_the_folder_even_if_its_lock_file_is_deleted(daemon):
    second = run("sumlabeld", "--data", daemon.data, "--listen", f"unix:{daemon.home}/2", home=daemon.home)
    assert second.returncode == 1
    assert f"another sumlabeld is using {daemon.data}" in second.stderr
    (daemon.data / "lock").unlink()
    with pytest.raises(CannotStart, match="another sumlabeld"):
        Disk(daemon.data)
    daemon.kill()
    Disk(daemon.data).release()


def test_a_file_in_place_of_the_folder_is_named(tmp_path):
    (tmp_path / "file").touch()
    for folder in tmp_path / "file", tmp_path / "file" / "below":
        with pytest.raises(CannotStart, match=f"cannot use {folder} as the data folder: Not a directory"):
            Disk(folder)


def test_new_files_are_private_and_belong_to_the_folders_owner(tmp_path):
    owner = os.geteuid() or 12345
    os.chown(tmp_path, owner, -1)
    with Disk(tmp_path) as disk:
        disk.create("new", [b"bytes"])
    assert {(path.stat().st_uid, path.stat().st_mode & 0o777) for path in tmp_path.iterdir()} == {
        (owner, 0o600)
    }


def test_a_restart_takes_the_logged_labels_and_does_not_search(make_daemon):
    """No search would give these labels."""
    daemon = make_daemon(start=False)
    daemon.data.mkdir()
    change = {"seq": 1, "edges": 1, "vertices": ["a", "b"], "labels": [41, 101], "isolates": [142]}
    segment_path(daemon.data, 0).write_bytes(STORY.segment(0) + frame(1, msgpack.packb([change])))
    with Wire(daemon.start().url) as wire:
        assert [wire.ask("label", vertex=vertex)["label"] for vertex in "ab"] == [41, 101]
        assert wire.ask("adjacent", u="a", v="b")["adjacent"]


def test_a_damaged_snapshot_is_set_aside_and_the_log_is_replayed(stopped):
    path = snapshot_path(STORY.write(stopped.data, snapshots=(14, 26)), 26)
    flip(path, 200)
    assert stopped.start().ready["seq"] == 30
    assert [line["file"] for line in stopped.log("damaged snapshot")] == [str(path)]
    assert len(list(stopped.data.glob(f"{path.name}.*.cut"))) == 1
    verified = json.loads(stopped.cli("verify", stopped.data, "--json").stdout)
    assert (verified["ok"], verified["seq"], verified["torn"]) == (True, 30, False)
