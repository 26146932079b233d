"""Signs that the first two columns of a table are not its edges, where no header says which are."""

from collections import Counter

from sumlabel_client.readers._tables.cells import is_number

ADJACENCY_OR_WEIGHTS = (
    "use --format adjlist if every cell is a neighbour, or --columns 1,2 if the first two are the edge"
)
_ENOUGH_ROWS = 5


def usual_width(rows: list[list[str]]) -> int:
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return max(sorted(widths), key=widths.__getitem__, default=2)


def could_be_neighbour(cell: str, row: list[str]) -> bool:
    """Tell whether a further cell is of a kind with the row's ids, as a weight or a remark is not."""
    if not cell or cell.startswith("#"):
        return False
    if is_number(row[0]) and is_number(row[1]):
        return cell.isdigit()
    return not is_number(cell) or is_number(row[0]) or is_number(row[1])


def doubt_lengths(rows: list[list[str]]) -> str | None:
    """Object if the rows differ in length as an adjacency list does, rather than in a few bad lines."""
    width = usual_width(rows)
    uneven = sum(len(row) != width for row in rows)
    is_uneven = uneven > max(1, len(rows) // 5) or any(1 < len(row) < width for row in rows)
    if is_uneven and any(could_be_neighbour(row[2], row) for row in rows if row[2:]):
        return f"its rows differ in length; {ADJACENCY_OR_WEIGHTS}"
    return None


def doubt_contents(rows: list[list[str]]) -> str | None:
    """Say why the third column might be more than an attribute, and which flag settles it."""
    width = usual_width(rows)
    rows = [row for row in rows if len(row) == width]
    if width < 3 or len(rows) < 2:
        return None
    if 2 < len(rows) <= width <= len(rows) + 1 and all(set(row[1:]) <= {"0", "1"} for row in rows):
        return "it looks like an adjacency matrix, which is not read from a table; --columns 1,2 reads edges"
    first, second, third = ([row[column] for row in rows] for column in range(3))
    if all(cell and not is_number(cell) for cell in third):
        return _doubt_text(set(first), set(second), set(third))
    return _doubt_numbers(first, second, third, width)


def _doubt_numbers(first: list[str], second: list[str], third: list[str], width: int) -> str | None:
    if not all(cell.isdigit() for cell in first + second + third) or len(set(first)) < len(first):
        return None
    is_path = first[1:] == second[:-1]
    counts_rows = first[0] in ("0", "1") and first == [str(int(first[0]) + row) for row in range(len(first))]
    if is_path or len(set(third)) < 2:
        return None
    known = set(second) if counts_rows else set(first + second)
    holds_ids = len(first) >= _ENOUGH_ROWS and 2 * len(set(third) & known) >= len(set(third)) > len(third) / 4
    if counts_rows and (holds_ids or width > 3):
        return (
            "its first column counts the rows; use --columns 2,3 if it numbers the edges, "
            "--columns 1,2 if it is an end of them, or --format adjlist if every cell is a vertex"
        )
    return f"its third column holds ids too; {ADJACENCY_OR_WEIGHTS}" if holds_ids else None


def _doubt_text(first: set[str], second: set[str], third: set[str]) -> str | None:
    is_dated = all(cell[0].isdigit() for cell in third)
    if third & (first | second) or (len(second) < len(third) and not is_dated):
        return (
            "its third column could hold vertices; name the two ends of an edge, as in --columns 1,3 or "
            "--columns 1,2, or use --format adjlist if every cell is a vertex"
        )
    return None
