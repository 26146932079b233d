"""A batch of writes, and what has become of its items so far."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from itertools import repeat
from typing import Any, Literal, TypeAlias

import msgspec

from sumlabel.errors import BadRequest, Refusal
from sumlabel.ids import show
from sumlabel.results import AddedMany, ChangedMany, Errors
from sumlabel.settings import UnknownNeighbours

BatchOp: TypeAlias = Literal["add_many", "add_edges", "remove_edges", "remove_many"]


class Parts(Sequence[Any]):
    """A long list that stays encoded but for one part at a time. `starts` ends with its length."""

    def __init__(self, starts: Sequence[int], decode: Callable[[int], Sequence[Any]]) -> None:
        self._starts, self._decode = starts, decode
        self._part: tuple[int, Sequence[Any]] = 0, ()

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, index: Any) -> Any:
        first, items = self.part_at(range(len(self))[index])
        return items[index - first]

    def __iter__(self) -> Iterator[Any]:
        for number in range(len(self._starts) - 1):
            yield from self._decode(number)

    def part_at(self, index: int) -> tuple[int, Sequence[Any]]:
        if not 0 <= index - self._part[0] < len(self._part[1]):
            number = bisect_right(self._starts, index) - 1
            self._part = self._starts[number], self._decode(number)
        return self._part


def part_at(items: Sequence[Any], index: int) -> tuple[int, Sequence[Any]]:
    """Some items that the kernel can read, among them this one, with the index of their first."""
    return items.part_at(index) if isinstance(items, Parts) and index < len(items) else (0, items)


def between(items: Sequence[Any], start: int, stop: int) -> Iterator[Any]:
    while start < stop:
        first, part = part_at(items, start)
        yield from part[start - first : stop - first]
        start = first + len(part)


class Batch(msgspec.Struct):
    items: Sequence[Any]
    op: BatchOp = "add_many"
    unknown_neighbours: UnknownNeighbours | None = None
    time: object = None
    times: Any = None
    """These two are read only under a window."""
    taken: int = 0
    changed: int = 0
    labels: list[int | None] = []
    laps: list[int] = []
    """Those of the first labels. The rest are 0."""
    errors: Errors = msgspec.field(default_factory=Errors)

    @property
    def done(self) -> bool:
        return self.taken == len(self.items)

    @property
    def is_in_parts(self) -> bool:
        return isinstance(self.items, Parts) or isinstance(self.times, Parts)

    def times_until(self, stop: int) -> Iterator[Any]:
        """Those of the next items, with None for one that has no time of its own. Raises BadRequest."""
        if self.times is None:
            return repeat(None, stop - self.taken)
        if not isinstance(self.times, list | Parts):
            raise BadRequest(f"times is a list with a time for each item, not {show(self.times)}")
        if len(self.times) != len(self.items):
            raise BadRequest(
                f"there are {len(self.times)} times for {len(self.items)} items: give one for each"
            )
        return between(self.times, self.taken, stop)

    def refuse_next(self, refusal: Refusal) -> None:
        self.errors.note(self.taken, refusal.code, str(refusal))
        if self.op == "add_many":
            self.labels.append(None)
        self.taken += 1

    def cut_short(self, kept: int, changed: int, refusal: Refusal) -> None:
        """Only the first items stand, of which so many changed the graph. The rest are refused."""
        self.taken, self.changed = kept, changed
        self.errors.keep_below(kept)
        del self.labels[kept:], self.laps[kept:]
        while not self.done:
            self.refuse_next(refusal)

    def result(self, seq: int, is_compact: bool = False) -> AddedMany | ChangedMany:
        """In a compact one, `errors` may be no list."""
        errors = self.errors.listed_if_few() if is_compact else self.errors[:]
        if self.op != "add_many":
            return ChangedMany(seq, self.changed, errors)
        laps = self.laps + [0] * (len(self.labels) - len(self.laps)) if any(self.laps) else []
        return AddedMany(seq, self.labels, errors, laps)
