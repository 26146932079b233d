"""The lease that says which daemon should write.

It only keeps daemons from getting in each other's way. That the log never forks rests on the stream alone.
No clocks are compared: a lease has run out when its revision has stood still for a while on one's own.
"""

import secrets
import time
from contextlib import suppress

import msgspec
from nats.js.errors import KeyNotFoundError, KeyWrongLastSequenceError

from sumlabel_protocol.errors import Unavailable
from sumlabeld.store.cluster.jetstream import JetStream, asking

_KEY = "writer"


class Holder(msgspec.Struct, frozen=True):
    daemon: str = ""
    """Empty if the lease was given up."""
    address: str | None = None
    seq: int = 0
    """Its last change, by which the others measure their lag."""


class Lease:
    def __init__(self, jetstream: JetStream, seconds: float, address: str | None) -> None:
        self._bucket, self.seconds, self._address = jetstream.leases, seconds, address
        self._name = secrets.token_hex(8)
        self._revision, self._seen_at, self._held_until = 0, 0.0, 0.0
        self.holder = Holder()

    @property
    def is_held(self) -> bool:
        return time.monotonic() < self._held_until

    @property
    def other_address(self) -> str | None:
        return None if self.holder.daemon == self._name else self.holder.address

    async def contend(self, seq: int) -> None:
        """Renew the lease, or take it if it is free or has run out. Raises Unavailable."""
        with asking():
            await self._look()
            asked_at = time.monotonic()
            if self.holder.daemon not in ("", self._name) and asked_at - self._seen_at < self.seconds:
                self._held_until = 0
            elif await self._replace(Holder(self._name, self._address, seq)):
                self._held_until = asked_at + self.seconds

    async def give_up(self) -> None:
        """Let another take over at once."""
        if self.is_held:
            self._held_until = 0
            with suppress(Unavailable), asking():
                await self._look()
                if self.holder.daemon == self._name:
                    await self._replace(Holder())

    async def _look(self) -> None:
        try:
            entry = await self._bucket.get(_KEY)
        except KeyNotFoundError as missing:
            revision, self.holder = getattr(missing.entry, "revision", 0), Holder()
        else:
            revision, self.holder = (
                entry.revision or 0,
                msgspec.json.decode(entry.value or b"{}", type=Holder),
            )
        if revision != self._revision:
            self._revision, self._seen_at = revision, time.monotonic()

    async def _replace(self, holder: Holder) -> bool:
        try:
            self._revision = await self._bucket.update(_KEY, msgspec.json.encode(holder), last=self._revision)
        except KeyWrongLastSequenceError:
            return False
        self.holder = holder
        return True
