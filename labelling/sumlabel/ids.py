"""The one rule for vertex ids, as every other package gets it.

An id is text or an integer of up to 64 bits. A UUID stands for its text.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from sumlabel._kernel.ids import canonical, show
from sumlabel._kernel.integer_rows import IntegerRows
from sumlabel.errors import BadRequest

__all__ = ["IntegerRows", "as_pairs", "canonical", "show"]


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
        array = numpy.asarray(pairs)
        if array.ndim == 1 and (array.dtype == object or not len(array)):  # Each item may be a pair.
            rows = array.tolist()
        elif array.ndim != 2 or array.shape[1] != 2:
            raise BadRequest(f"an array of pairs has two columns, and this has the shape {array.shape}")
        elif array.dtype.kind in "iu":
            return array
        else:
            rows = _rows(list(array.T))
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
    for array in arrays:
        if len(array) and array.dtype.kind not in "iuUOT":
            raise BadRequest(f"a column of {array.dtype} holds no vertex ids: an id is text or an integer")
    return list(zip(*(array.tolist() for array in arrays), strict=True))
