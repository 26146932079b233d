"""Appending to the log's last segment, and starting the next."""

from contextlib import suppress

import structlog

from sumlabel.settings import Settings
from sumlabel_host.errors import StoreFailed
from sumlabel_host.log import folder as files
from sumlabel_host.log.disk import Disk
from sumlabel_host.log.recovery import cut
from sumlabel_host.log.replay import Replay
from sumlabel_protocol.errors import Unavailable
from sumlabel_protocol.log.frames import encode_frame
from sumlabel_protocol.log.records import FORMAT_VERSION, Header, begin_file, encode_group, epoch_of

log = structlog.get_logger()


class Appender:
    """Invariant: each frame is synced before the next is begun, so a crash can tear only the last.

    A segment ends only with a change, so the notes that follow a snapshot's change are in the segment that it needs.
    """

    def __init__(self, disk: Disk, found: Replay, settings: Settings, segment_bytes: int) -> None:
        self._disk, self._settings, self._segment_bytes = disk, settings, segment_bytes
        self._seq, self._epoch = found.labelling.seq, found.labelling.epoch
        self._torn = found.torn
        self._file: int | None = None
        self._marker, self._size, self._format = b"", found.end, FORMAT_VERSION
        self._ends_with_change = found.ends_with_change
        if found.last_segment is not None:
            with files.open_segment(found.last_segment) as segment:
                self._marker, self._format = segment.reader.marker, segment.header.format
            self._file = disk.open(found.last_segment.path.name)
            # A killed daemon may have left a frame or a name in the page cache only. It is about to be shown.
            disk.sync(self._file)
            disk.sync_folder()
        try:
            self._prepare()
        except Unavailable as refusal:
            log.warning("queries will be answered, but writes must wait for room", reason=str(refusal))

    def append(self, records: list[bytes], notes: bytes = b"") -> int:
        """Write the changes as one frame, sync it, and return its size."""
        if (
            self._format < FORMAT_VERSION
        ):  # Not before, so that a folder which was only read keeps its format.
            self.close()
        file = self._prepare()
        frame = encode_frame(self._marker, self._seq + len(records), encode_group(records, notes))
        try:
            self._disk.write(file, self._size, frame)
            self._disk.sync(file)
        except Unavailable:
            # Left in place, the piece would stand behind a shorter frame, which would then look like damage.
            self._disk.truncate(file, self._size)
            self._disk.sync(file)
            raise
        except StoreFailed:
            # The page cache may go on showing a frame that never reached the disk. A restart must not trust it.
            with suppress(StoreFailed):
                self._disk.truncate(file, self._size)
            raise
        if records:
            self._seq, self._epoch = self._seq + len(records), epoch_of(records[-1])
        self._size, self._ends_with_change = self._size + len(frame), bool(records)
        return len(frame)

    def close(self) -> None:
        if self._file is not None:
            self._disk.close(self._file)
            self._file = None

    def _prepare(self) -> int:
        """The open segment, with no torn tail and with room. Whatever fails here is tried again next time."""
        if self._torn is not None:
            path, offset = self._torn
            kept = cut(self._disk, path, offset)
            log.warning("cut off a torn last write", file=str(path), offset=offset, kept_in=str(kept))
            self._torn = None
        if self._ends_with_change and self._size >= self._segment_bytes:
            self.close()
        if self._file is None:
            name = files.file_name(files.SEGMENT, self._seq)
            self._marker, start = begin_file(
                Header(settings=self._settings, seq=self._seq, epoch=self._epoch)
            )
            self._size, self._ends_with_change = self._disk.create(name, [start]), False
            self._file, self._format = self._disk.open(name), FORMAT_VERSION
        return self._file
