"""Tell a table's header from its first edge, and find the columns that the header names."""

import re

from sumlabel_client.readers._tables.cells import is_number

_ENDS = [
    ({"source", "src", "from", "origin"}, {"target", "tgt", "trg", "to", "destination", "dest", "dst"}),
    ({"start"}, {"end"}),
    ({"tail"}, {"head"}),
    ({"parent"}, {"child"}),
    ({"citing"}, {"cited"}),
    ({"sender"}, {"receiver", "recipient"}),
    ({"follower"}, {"followee", "followed"}),
    ({"vertex", "node"}, {"neighbour", "neighbours", "neighbor", "neighbors"}),
]
_FILLER = re.compile(r"(?:node|vertex|id|name)*(.+?)(?:node|vertex|id|name)*")
_NUMBERED = re.compile(r"(.+?)(1|a)")
_COLUMN_NAME = re.compile(r"[^\W\d][\w ()-]*")


def fold(name: str) -> str:
    """Reduce a column's name to what stays the same however it is typed."""
    return re.sub(r"[\W_]+", "", name.casefold())


def named_ends(cells: list[str]) -> tuple[int, int] | None:
    """Find two columns with names such as Source and Target, or FromNodeId and ToNodeId."""
    names = [fold(cell) for cell in cells]
    stems = [match[1] if (match := _FILLER.fullmatch(name)) else "" for name in names]
    for words in (names, stems):
        for tails, heads in _ENDS:
            tail = next((index for index, word in enumerate(words) if word in tails), None)
            head = next((index for index, word in enumerate(words) if word in heads), None)
            if tail is not None and head is not None:
                return tail, head
    return None


def lacks_ends(header: list[str]) -> bool:
    """Tell whether a header shows that its first two columns are no edge, as in Gephi's table of nodes."""
    names = [fold(cell) for cell in header]
    return names[:2] == ["id", "label"] or not {"source", "target"}.isdisjoint(names[:2])


def paired_ends(cells: list[str]) -> tuple[int, int] | None:
    """Find two columns named as a pair, such as u and v or protein1 and protein2. Ids can look so too."""
    names = [fold(cell) for cell in cells]
    for index, name in enumerate(names):
        numbered = _NUMBERED.fullmatch(name)
        partner = (
            numbered[1] + {"1": "2", "a": "b"}[numbered[2]] if numbered else {"u": "v", "i": "j"}.get(name)
        )
        if partner in names and not is_number(name):
            return index, names.index(partner)
    return None


def is_header(first: list[str], body: list[list[str]], ends: tuple[int, int]) -> bool | None:
    """Judge the first row by the rows under it, given the columns of an edge's ends. None means in doubt."""
    body = [row for row in body if row != first and len(row) > max(ends)]
    names = [first[end] for end in ends if end < len(first)]
    ids = {row[end] for row in body for end in ends}
    recurs = any(name in ids for name in names)
    over_numbers = [index for index, cell in enumerate(first) if _is_text_over_numbers(cell, body, index)]
    if any(map(is_number, names)):
        # pandas names its columns 0, 1, ... when they have no names.
        counts_up = [cell for cell in first if cell] == [str(index) for index in range(sum(map(bool, first)))]
        return None if counts_up and ids and not any(map(is_number, ids)) else False
    if over_numbers and not (recurs and set(over_numbers) <= set(ends)):
        return True
    if named_ends(first) or (lacks_ends(first) and not recurs):
        return None if recurs else True
    if recurs or not all(map(_COLUMN_NAME.fullmatch, names)):
        return False
    if paired_ends(first) and ids:
        return _is_paired_header(names, ids)
    return None if ids and not _look_like_ids(names, ids) else False


def _is_text_over_numbers(cell: str, body: list[list[str]], column: int) -> bool:
    under = [row[column] for row in body if column < len(row) and row[column]]
    is_text = (
        bool(cell) and not is_number(cell) and fold(cell) not in ("na", "nan", "null", "none", "inf", "")
    )
    return is_text and bool(under) and sum(map(is_number, under)) > 0.75 * len(under)


def _is_paired_header(names: list[str], ids: set[str]) -> bool | None:
    if len(names[0]) == 1:
        return None if any(len(each) == 1 for each in ids) else True
    stem = names[0][:-1]
    return not any(re.fullmatch(rf"{re.escape(stem)}(\d+|\w)", each) for each in ids)


def _look_like_ids(names: list[str], ids: set[str]) -> bool:
    """Single letters among single letters, or codes with digits among such codes, are no column names."""
    if all(len(name) == 1 for name in names):
        return any(len(each) == 1 for each in ids)
    has_digit = re.compile(r"\d").search
    return any(map(has_digit, names)) and any(map(has_digit, ids))
