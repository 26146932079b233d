"""Deleting the snapshots and the history that are no longer needed."""

from itertools import pairwise

from sumlabel_host.log import folder as files
from sumlabel_host.log.disk import Disk


def prune(disk: Disk, newest: files.LogFile, retention_bytes: int | None) -> None:
    """Keep two snapshots, and the log from the older one on, so that either one alone may be damaged."""
    snapshots, segments = files.list_log(disk.folder)
    older = [entry for entry in snapshots if entry.seq < newest.seq]
    for entry in older[:-1]:
        disk.remove(entry.path.name)
    if retention_bytes is None or not older:
        return
    kept = sum(entry.path.stat().st_size for entry in segments)
    for entry, following in pairwise(segments):
        kept -= entry.path.stat().st_size
        if following.seq > older[-1].seq or kept < retention_bytes:
            break
        # One at a time and oldest first, so that no crash leaves a hole.
        disk.remove(entry.path.name)
        disk.sync_folder()
