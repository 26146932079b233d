"""Using a data folder from outside the daemon, which may be running: tailing it, copying it, feeding it on."""

import os
import shutil
import time
from collections.abc import Iterator
from pathlib import Path

from sumlabel import Change, Labelling, SumlabelError
from sumlabel.difference import apply_and_compare
from sumlabel_client._publish import Item
from sumlabel_host.errors import DamagedLog
from sumlabel_host.log import folder as files
from sumlabel_host.log.history import read_history
from sumlabel_host.log.replay import Replay, require_log
from sumlabel_host.log.verify import verify
from sumlabel_protocol import requests
from sumlabel_protocol.log.frames import BrokenFrame
from sumlabel_protocol.log.records import decode_record

_POLL_SECONDS = 0.1
_PAGE_BYTES = 1024 * 1024


class BackupFailed(SumlabelError):
    """The copy could not be made. No part of it is left behind."""


def tail(folder: Path, after: int, epoch: int, until: int | None) -> Iterator[Change]:
    """The changes that follow, as the daemon writes them."""
    while until is None or after < until:
        records = read_history(folder, after, epoch, _PAGE_BYTES, until=until, sync=True)
        for record in records:
            change = _decode(record, folder, after)
            after, epoch = change.seq, change.epoch
            yield change
        if not records:
            time.sleep(_POLL_SECONDS)


def _decode(record: bytes, folder: Path, after: int) -> Change:
    try:
        return decode_record(record, Change)
    except BrokenFrame as broken:
        segment = files.from_seq(files.list_files(folder, files.SEGMENT), after)[0]
        raise DamagedLog(segment.path, 0, f"after change {after}, {broken.cause}") from None


def writes_of(labelling: Labelling, later: Iterator[Change]) -> Iterator[Item]:
    """The writes that build this graph in another daemon, and then keep it in step with the later changes."""
    yield from labelling.arrivals()
    for change in later:
        difference = apply_and_compare(labelling, change)
        yield from map(requests.Remove, difference.removed)
        yield from (requests.RemoveEdge(u, v) for u, v in difference.removed_edges)
        yield from difference.arrivals
        yield from (requests.AddEdge(u, v) for u, v in difference.added_edges)


def back_up(folder: Path, target: Path) -> Replay:
    """Copy a data folder to a new one, verify the copy, and only then give it its name."""
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise BackupFailed(f"{target} is there already: name a new or empty folder")
    require_log(folder)
    target = target.resolve()
    partial = target.with_name(f"{target.name}.partial-{os.getpid()}")
    try:
        partial.parent.mkdir(parents=True, exist_ok=True)
        files.despite_retention(lambda: _copy(folder, partial))
        state = verify(partial)
        if state.torn is not None:  # The daemon was in the middle of that write.
            os.truncate(*state.torn)
        for path in [*partial.iterdir(), partial]:
            _sync(path)
        partial.replace(target)
        _sync(partial.parent)
    except DamagedLog as damage:
        raise DamagedLog(folder / damage.path.name, damage.offset, damage.cause) from None
    except OSError as error:
        raise BackupFailed(f"cannot copy {folder} to {target}: {error.strerror}") from None
    finally:
        shutil.rmtree(partial, ignore_errors=True)
    return state


def _copy(folder: Path, target: Path) -> None:
    """Files only grow or go, so the copy is a stretch of the log. Retention takes the oldest, so they come last."""
    shutil.rmtree(target, ignore_errors=True)
    target.mkdir(0o700)
    snapshots, segments = files.list_log(folder)
    start = snapshots[-1].seq if snapshots else 0
    needed = [*snapshots[-1:], *files.from_seq(segments, start)]
    for entry in needed:
        if not _copy_file(entry, target):
            raise files.FileGone(f"{entry.path} was deleted before it could be copied: raise retention-bytes")
    for older in snapshots, segments:
        for entry in reversed(older):
            if entry not in needed and not _copy_file(entry, target):
                break


def _copy_file(entry: files.LogFile, target: Path) -> bool:
    try:
        shutil.copy(entry.path, target)
    except FileNotFoundError:
        (target / entry.path.name).unlink(missing_ok=True)
        return False
    return True


def _sync(path: Path) -> None:
    file = os.open(path, os.O_RDONLY)
    try:
        os.fsync(file)
    finally:
        os.close(file)
