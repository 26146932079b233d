"""What a log remembers beside the labelling: which writes of each producer have been carried out, and any times.

The method for the former is that of Lee et al., "Implementing Linearizability at Large Scale and Low Latency".
A group's notes say what it adds, and a snapshot's give the whole. Taking the same notes again changes nothing.
"""

import zlib
from bisect import bisect_left, bisect_right
from collections import OrderedDict

import msgspec

from sumlabel import ItemError, Refusal
from sumlabel.window.times import TimeNotes, Times

MOST_PRODUCERS = 65_536
MOST_BYTES = 64 * 1024 * 1024
"""Past either limit, the producers that have been silent for longest are forgotten."""
BYTES_A_PRODUCER = 1024 * 1024
"""Past this its mark is raised, so that its oldest writes are refused, and never carried out twice."""
_BYTES_A_SPAN, _BYTES_A_VERDICT = 1024, 256


class Verdict(msgspec.Struct, omit_defaults=True, frozen=True, gc=False):
    """What must be said again to a repeat, beyond that it is one."""

    refusal: tuple[str, str] | None = None
    """The code and the message."""
    start: int = 0
    until: int = 0
    """The items of a batch from `start` up to here have been carried out."""
    errors: tuple[bytes, ...] = ()
    """Those among them that were refused: zlib streams, each of a msgpack array."""

    @classmethod
    def of(cls, refusal: Refusal) -> "Verdict":
        return cls((refusal.code, str(refusal)))

    @classmethod
    def of_items(cls, start: int, until: int, errors: list[ItemError]) -> "Verdict":
        return cls(None, start, until, (zlib.compress(msgspec.msgpack.encode(errors), 1),) if errors else ())

    def item_errors(self) -> list[ItemError]:
        parts = (msgspec.msgpack.decode(zlib.decompress(part), type=list[ItemError]) for part in self.errors)
        return [error for part in parts for error in part]

    def followed_by(self, later: "Verdict") -> "Verdict":
        if later.start < self.until:
            return self
        return Verdict(later.refusal, self.start, later.until, self.errors + later.errors)

    @property
    def size(self) -> int:
        return _BYTES_A_VERDICT + sum(map(len, self.errors))


class Receipt(msgspec.Struct, array_like=True, omit_defaults=True):
    """One producer's writes, from its mark on."""

    producer: str
    mark: int = 0
    """No serial below this is carried out."""
    done: list[int] = []
    """The serials that were carried out, as spans: the first of one, the first after it, and so on."""
    verdicts: dict[int, Verdict] = {}

    def has_done(self, serial: int) -> bool:
        return bisect_right(self.done, serial) % 2 == 1

    def add_done(self, first: int, stop: int) -> None:
        low, high = bisect_left(self.done, first), bisect_right(self.done, stop)
        self.done[low:high] = [first] * (1 - low % 2) + [stop] * (1 - high % 2)

    def add_verdict(self, serial: int, verdict: Verdict) -> None:
        earlier = self.verdicts.get(serial)
        self.verdicts[serial] = earlier.followed_by(verdict) if earlier else verdict

    def raise_mark(self, mark: int) -> None:
        if mark > self.mark:
            self.mark = mark
            passed = bisect_right(self.done, mark)
            self.done[:passed] = [mark] * (passed % 2)
            if self.verdicts:
                self.verdicts = {serial: each for serial, each in self.verdicts.items() if serial >= mark}

    @property
    def size(self) -> int:
        """What it counts for against the limits. A producer whose serials have no gaps has one span."""
        spans = max(0, len(self.done) // 2 - 1)
        return _BYTES_A_SPAN * spans + sum(verdict.size for verdict in self.verdicts.values())


class Notes(msgspec.Struct, omit_defaults=True):
    """What is logged beside changes. It has no seq, and no subscriber sees it."""

    receipts: list[Receipt] = []
    times: TimeNotes | None = None


class Ledger:
    def __init__(self) -> None:
        self.receipts: OrderedDict[str, Receipt] = OrderedDict()
        """By producer, from the one that has been silent for longest."""
        self._size = 0
        self.times = Times()

    def take(self, notes: Notes) -> None:
        if notes.times is not None:
            self.times.take(notes.times)
        for news in notes.receipts:
            receipt = self.receipts.pop(news.producer, None) or Receipt(news.producer)
            self._size -= receipt.size
            _merge(receipt, news)
            self.receipts[news.producer] = receipt
            self._size += receipt.size
        while len(self.receipts) > MOST_PRODUCERS or self._size > MOST_BYTES:
            self._size -= self.receipts.popitem(last=False)[1].size

    def whole(self) -> bytes:
        return encode_notes(Notes(list(self.receipts.values()), self.times.whole()))


def encode_notes(notes: Notes) -> bytes:
    """Empty if there is nothing to note."""
    encoded = msgspec.msgpack.encode(notes)
    return encoded if len(encoded) > 1 else b""


def _merge(receipt: Receipt, news: Receipt) -> None:
    for first, stop in zip(news.done[::2], news.done[1::2], strict=False):
        receipt.add_done(first, stop)
    for serial, verdict in news.verdicts.items():
        receipt.add_verdict(serial, verdict)
    mark, receipt.mark = max(receipt.mark, news.mark), -1
    receipt.raise_mark(mark)
    while receipt.size > BYTES_A_PRODUCER:
        kept = sorted({*receipt.verdicts, *receipt.done[::2]})
        if len(kept) < 2:
            break
        receipt.raise_mark(kept[len(kept) // 2])
