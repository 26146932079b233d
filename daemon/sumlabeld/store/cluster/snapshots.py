"""Snapshots in JetStream's object store, in the same bytes as in a data folder."""

import asyncio
import io
from contextlib import suppress

import structlog
from nats.js.api import ObjectMeta, ObjectMetaOptions
from nats.js.errors import DigestMismatchError, NotFoundError

from sumlabel import Labelling
from sumlabel.image import Image
from sumlabel.settings import Settings
from sumlabel_protocol.errors import HistoryGone
from sumlabel_protocol.log.frames import BrokenFrame
from sumlabel_protocol.log.ledger import Ledger
from sumlabel_protocol.log.snapshot import decode_snapshot, encode_snapshot, snapshot_page
from sumlabel_protocol.replies import Page
from sumlabeld.errors import DamagedStream
from sumlabeld.store.cluster.jetstream import REQUEST_SECONDS, JetStream, asking

log = structlog.get_logger()

_SLOWEST_BYTES_A_SECOND = 1_000_000
_CACHE_SECONDS = 30
_CHUNK_BYTES = 512 * 1024


class SnapshotBucket:
    def __init__(self, jetstream: JetStream) -> None:
        self._jetstream, self._objects, self._name = jetstream, jetstream.snapshots, jetstream.name
        self._cached: tuple[int, bytes] | None = None
        self._expiry: asyncio.TimerHandle | None = None
        self._fetching = asyncio.Lock()
        self.loaded_size = 0

    async def save(self, image: Image, settings: Settings, notes: bytes, first_seq: int) -> int:
        """Store a snapshot, and keep beside it the one before and the one from which the stream starts."""
        data = await asyncio.to_thread(lambda: b"".join(encode_snapshot(image, settings, notes)))
        name, chunk = _name_of(image.outline.seq), min(_CHUNK_BYTES, self._jetstream.message_bytes // 2)
        with asking():
            await self._objects.put(
                name, data, ObjectMeta(name, options=ObjectMetaOptions(max_chunk_size=chunk))
            )
            for seq in (await self._stored())[:-2]:
                if seq != first_seq:
                    await self._objects.delete(_name_of(seq))
        return len(data)

    async def load(self, first_seq: int, *, oldest: bool = False) -> tuple[Labelling, Ledger]:
        """The newest sound snapshot, or with `oldest` the labelling from which the stream starts."""
        ledger = Ledger()
        for seq in reversed(await self._stored()):
            if seq == first_seq or (seq > first_seq and not oldest):
                try:
                    data = await self._fetch(seq)
                    _, labelling, notes = await asyncio.to_thread(
                        decode_snapshot, io.BytesIO(data), len(data), self._name
                    )
                except (BrokenFrame, HistoryGone) as error:
                    log.warning("passed over a snapshot", seq=seq, cause=str(error))
                else:
                    self.loaded_size = len(data)
                    ledger.take(notes)
                    return labelling, ledger
        if first_seq:
            raise DamagedStream(self._name, f"no snapshot holds the changes up to {first_seq}")
        return Labelling(), ledger

    async def read(self, seq: int | None, newest_format: int, offset: int, limit: int) -> Page:
        """A mirror asks for one page after another, so the snapshot is kept at hand for a while."""
        if seq is None and (seq := max(await self._stored(), default=None)) is None:
            return Page(0, 0, b"")
        async with self._fetching:
            if self._cached is None or self._cached[0] != seq:
                self._cached = seq, await self._fetch(seq)
        data = self._cached[1]
        if self._expiry is not None:
            self._expiry.cancel()
        self._expiry = asyncio.get_running_loop().call_later(_CACHE_SECONDS, setattr, self, "_cached", None)
        with suppress(BrokenFrame):
            return snapshot_page(io.BytesIO(data), len(data), newest_format, offset, limit)
        return Page(seq, 0, b"")

    async def _stored(self) -> list[int]:
        with asking(), suppress(NotFoundError):
            async with asyncio.timeout(2 * REQUEST_SECONDS):
                found = await self._objects.list(ignore_deletes=True)
                return sorted(int(each.name) for each in found if each.name.isdecimal() and not each.deleted)
        return []

    async def _fetch(self, seq: int) -> bytes:
        data = io.BytesIO()
        with asking():
            try:
                size = (await self._objects.get_info(_name_of(seq))).size or 0
                # The library would wait for ever for a chunk that was deleted meanwhile.
                async with asyncio.timeout(2 * REQUEST_SECONDS + size / _SLOWEST_BYTES_A_SECOND):
                    await self._objects.get(_name_of(seq), writeinto=data)
            except (NotFoundError, DigestMismatchError):
                raise HistoryGone(
                    f"no sound snapshot of change {seq} is kept: start from the newest"
                ) from None
        return data.getvalue()


def _name_of(seq: int) -> str:
    return f"{seq:020}"
