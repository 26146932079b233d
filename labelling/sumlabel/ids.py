"""The one rule for vertex ids, as every other package gets it.

An id is text or an integer of up to 64 bits. A UUID stands for its text.
"""

from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, overload

from sumlabel._kernel.ids import canonical, show
from sumlabel.errors import BadRequest

__all__ = ["IntegerRows", "as_pairs", "as_vertices", "canonical", "show"]


class IntegerRows(Sequence[Any]):
    """A batch of integer ids as one flat array, so that a bulk load needs no Python object for each id.

    Row i is `numbers[starts[i]:starts[i + 1]]`. It reads as a pair, or as an arrival and its neighbours.
    """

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

    def __iter__(self) -> Iterator[Any]:
        first = self.starts[0]
        numbers = self.numbers[first : self.starts[-1]].tolist()
        rows = (numbers[start - first : stop - first] for start, stop in pairwise(self.starts))
        return ((row[0], row[1:]) for row in rows) if self.are_arrivals else rows


def as_pairs(pairs: Any) -> Any:
    """A batch of pairs as something whose items are the pairs. A NumPy array of integers stays as it is.

    Another array, or a DataFrame, becomes a list. Raises BadRequest unless it is two columns of ids.
    """
    if hasattr(pairs, "columns"):
        rows = _rows([_column(pairs, at) for at in range(len(pairs.columns))])
    elif getattr(getattr(pairs, "dtype", None), "names", None) and pairs.ndim == 1:
        rows = _rows([pairs[name] for name in pairs.dtype.names])
    elif hasattr(pairs, "__array__"):
        import numpy

        if numpy.ma.is_masked(pairs):
            raise BadRequest("an array of pairs must have no masked item")
        table = numpy.asarray(pairs)
        if table.ndim == 1 and (table.dtype == object or not len(table)):  # Each item may be a pair.
            rows = table.tolist()
        elif table.ndim != 2 or table.shape[1] != 2:
            raise BadRequest(f"an array of pairs has two columns, and this has the shape {table.shape}")
        elif table.dtype.kind in "iu":
            return table
        else:
            rows = _rows(list(table.T))
    elif isinstance(pairs, str | bytes | dict) or not isinstance(pairs, Iterable):
        raise BadRequest(f"pairs come as a list, an array or a DataFrame, and not as {show(pairs)}")
    else:
        return pairs
    for row in rows:
        if isinstance(row, str | bytes | Mapping) or not hasattr(row, "__len__") or len(row) != 2:
            raise BadRequest(f"a pair is a list of two vertices, not {show(row)}")
        for vertex in row:
            canonical(vertex)
    return rows


def is_collection(item: Any) -> bool:
    """Whether an item of a batch can be gone through for its ids. A NumPy record can, though it is no Iterable."""
    if isinstance(item, Iterable):
        return not isinstance(item, str | bytes | dict)
    return bool(getattr(getattr(item, "dtype", None), "names", None))


def as_vertices(vertices: Any) -> Iterable[Any]:
    """Raises BadRequest for what would be taken apart into letters or the names of columns."""
    if (
        isinstance(vertices, str | bytes)
        or hasattr(vertices, "columns")
        or not isinstance(vertices, Iterable)
    ):
        raise BadRequest(f"the vertices must be a list, not {show(vertices)}")
    return vertices.tolist() if hasattr(vertices, "tolist") else vertices


def _column(table: Any, at: int) -> Any:
    """Of pandas, or of Polars and Arrow."""
    return (
        table.iloc[:, at]
        if hasattr(table, "iloc")
        else table[at]
        if hasattr(table, "column")
        else table[:, at]
    )


def _rows(columns: list[Any]) -> list[Any]:
    import numpy

    if len(columns) != 2:
        raise BadRequest(f"a table of pairs has two columns, and this has {len(columns)}")
    arrays = [numpy.asarray(column) for column in columns]
    for column in arrays:
        if len(column) and column.dtype.kind not in "iuUOT":
            raise BadRequest(f"a column of {column.dtype} holds no vertex ids: an id is text or an integer")
    return list(zip(*(column.tolist() for column in arrays), strict=True))
