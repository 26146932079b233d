"""Partial orders, numbered along a linear extension, and the fields that their labels share."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from heapq import heapify, heappop, heappush
from itertools import compress
from typing import NamedTuple

from .._bits import WIDTH_BITS, Reader, fixed, flag, gamma0, width, width_field
from .._errors import BadLabel
from .._graph import places
from .._rows import Rows, members, spelt, transposed

_AS_FLAGS = bytes.maketrans(b"01", b"\0\1")


@dataclass(frozen=True)
class Order:
    """A strict partial order on the positions 0..n-1, in which x < y only if x is the smaller number."""

    above: Rows
    below: Rows
    position: list[int]
    """The position of each vertex of the graph that the order came from."""

    @classmethod
    def closure(cls, successors: Sequence[Iterable[int]], extension: Sequence[int]) -> Order:
        """The transitive closure of arcs that all point forward in `extension`, in a row operation each."""
        position = places(extension)
        above = [0] * len(extension)
        for place, vertex in reversed(list(enumerate(extension))):
            for successor in successors[vertex]:
                above[place] |= above[position[successor]] | 1 << position[successor]
        return cls(above, transposed(above), position)

    def __len__(self) -> int:
        return len(self.above)

    def comparable(self) -> Rows:
        return [up | down for up, down in zip(self.above, self.below, strict=True)]


def greedy_landmarks(order: Order, unexplained: Rows) -> Iterator[int]:
    """Yield the element that explains the most pairs, again and again, until none is left.

    A landmark z explains the pairs x ≤ z ≤ y. They are struck from `unexplained`, where row x holds the
    ys, before z is yielded. An element's gain can only fall, so a stale gain is an upper bound, and only
    the leader is counted again: O(n) row operations each time.
    """
    queue = [
        (-(down.bit_count() + 1) * (up.bit_count() + 1), element)
        for element, (down, up) in enumerate(zip(order.below, order.above, strict=True))
    ]
    heapify(queue)
    while queue:
        _, element = heappop(queue)
        down, up = order.below[element] | 1 << element, order.above[element] | 1 << element
        rows = compress(unexplained, spelt(down, element + 1).encode().translate(_AS_FLAGS))
        gain = sum([(row & up).bit_count() for row in rows])
        if not gain:
            continue
        if queue and gain < -queue[0][0]:
            heappush(queue, (-gain, element))
            continue
        for lower in members(down):
            unexplained[lower] &= ~up
        yield element


class Head(NamedTuple):
    """The start of a label: n, the position, and two bits for each landmark."""

    elements: int
    position: int
    landmarks: int
    at_most: int
    """Bit i says that the element is at most landmark i."""
    at_least: int

    @staticmethod
    def length(elements: int, landmarks: int) -> int:
        return WIDTH_BITS + 2 * width(elements) + len(gamma0(landmarks)) + 2 * landmarks

    @staticmethod
    def write(order: Order, element: int, landmarks: Sequence[int]) -> str:
        bits = width(len(order))
        numbers = width_field(bits) + fixed(len(order) - 1, bits) + fixed(element, bits)
        rows = order.above[element] | 1 << element, order.below[element] | 1 << element
        marks = [flag(row >> landmark & 1 == 1) for row in rows for landmark in landmarks]
        return numbers + gamma0(len(landmarks)) + "".join(marks)

    @classmethod
    def read(cls, reader: Reader) -> Head:
        bits = reader.width_field()
        elements, position, landmarks = reader.fixed(bits) + 1, reader.fixed(bits), reader.gamma0()
        if position >= elements:
            raise BadLabel("a position is past the last element")
        return cls(elements, position, landmarks, reader.fixed(landmarks), reader.fixed(landmarks))

    def explains(self, other: Head) -> bool:
        """Whether a landmark lies weakly between two distinct elements."""
        if (self.elements, self.landmarks) != (other.elements, other.landmarks):
            raise BadLabel("they differ in their numbers of elements or landmarks")
        between = self.at_most & other.at_least or other.at_most & self.at_least
        return self.position != other.position and between != 0
