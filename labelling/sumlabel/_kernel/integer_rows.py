"""A batch of integer ids as one flat array, so that a bulk load needs no Python object for each id."""

from array import array
from collections.abc import Sequence
from typing import Any, overload


class IntegerRows(Sequence[Any]):
    """Row i is `numbers[starts[i]:starts[i + 1]]`. It reads as a pair, or as an arrival and its neighbours."""

    def __init__(self, numbers: "array[int]", starts: "array[int]", are_arrivals: bool) -> None:
        self.numbers, self.starts, self.are_arrivals = numbers, starts, are_arrivals

    def __len__(self) -> int:
        return len(self.starts) - 1

    @overload
    def __getitem__(self, index: int) -> Any: ...
    @overload
    def __getitem__(self, index: slice) -> "IntegerRows": ...
    def __getitem__(self, index: int | slice) -> Any:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return IntegerRows(self.numbers, self.starts[chosen.start : chosen.stop + 1], self.are_arrivals)
        row = self.numbers[self.starts[chosen] : self.starts[chosen + 1]].tolist()
        return (row[0], row[1:]) if self.are_arrivals else row
