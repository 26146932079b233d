"""Decide from a table's first lines whether it has a header, and which two columns are its edges."""

import re
from dataclasses import dataclass, replace

from sumlabel_client.readers._errors import quote
from sumlabel_client.readers._source import Source
from sumlabel_client.readers._tables import columns as _columns
from sumlabel_client.readers._tables import header as _header
from sumlabel_client.readers._tables.cells import COMMENT_MARKS, SPACES, Dialect, is_number, split_leniently
from sumlabel_client.readers._tables.sample import Sample, names_ends, take_sample

_KONECT = re.compile(r"\s*%\s*(sym|asym|bip)\b")
_UNDIRECTED = re.compile(r"\s*(%\s*(sym|bip)|[#%]+\s*undirected)\b", re.IGNORECASE)
TWO_WAY = ("undirected", "mutual", "--", "<->")


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    ends: tuple[int, int]
    header: list[str] | None
    width: int
    """How many cells a row is expected to have."""
    is_settled: bool
    """Whether the user or the file said which columns are the edge, so that no other can be a neighbour."""
    is_bipartite: bool
    direction: int | None
    """The column that says which edges run both ways, as Gephi's Type does."""


def take_layout(source: Source) -> Layout:
    """Guess the layout, and take the title and the header off the source."""
    sample = take_sample(source)
    commented = _commented_header(source, sample)
    header = sample.first if sample.first and _has_header(source, sample, commented) else None
    rows = sample.body if header or not sample.first else [sample.first, *sample.body]
    konect = _KONECT.match(sample.comments[0]) if sample.comments else None
    ends = _ends(source, header or commented)
    is_settled = bool(ends or konect) or source.options.format == "edgelist"
    width = len(header) if header and len(header) > 1 else _columns.usual_width(rows)
    if header and not is_settled and _header.lacks_ends(header):
        cause = (
            f"the header {quote(', '.join(header))} names no source and target; name the edge with --columns"
        )
        raise source.error(cause, sample.first_line)
    ends = ends or _first_two_columns(source, sample, bool(header), is_settled)
    if header:
        source.skip_through(sample.first_line)
    dialect = _settle_comments(source, sample, rows, width, has_header=bool(header))
    source.two_way = any(map(_UNDIRECTED.match, sample.comments))
    words = {*TWO_WAY, "directed", "->"}
    direction = next(
        (at for at, cell in enumerate(rows[0] if rows else ()) if cell.lower() in words and at not in ends),
        None,
    )
    return Layout(dialect, ends, header, width, is_settled, bool(konect and konect[1] == "bip"), direction)


def _commented_header(source: Source, sample: Sample) -> list[str] | None:
    """Return the names in a last comment such as `# id source target`, if they fit the first row."""
    if not sample.comments or names_ends(source, sample.first):
        return None
    text = sample.comments[-1].lstrip().lstrip(sample.dialect.comment_marks)
    for separator in (sample.dialect.separator, SPACES):
        names = split_leniently(text, separator)
        if len(names) == len(sample.first) and (names_ends(source, names) or _header.paired_ends(names)):
            return names
    return None


def _has_header(source: Source, sample: Sample, commented: list[str] | None) -> bool:
    options, first, line = source.options, sample.first, sample.first_line
    if options.header is not None:
        return options.header
    if commented:
        return False
    if any(isinstance(column, str) for column in options.columns or ()):
        return True
    verdict = _header.is_header(first, sample.body, _ends(source, first) or (0, 1))
    if verdict is None and _is_plain_edge(source, sample):
        source.note(f"line {line} was taken for an edge; --header makes it the header")
    elif verdict is None:
        shown = quote(sample.dialect.separator.join(first))
        raise source.error(f"{shown} could be a header or an edge; use --header or --no-header", line)
    elif verdict and not _header.named_ends(first):
        source.note(f"line {line} was taken for the header; --no-header makes it an edge")
    return bool(verdict)


def _is_plain_edge(source: Source, sample: Sample) -> bool:
    """Edge lists, unlike spreadsheets, seldom have a header, so a doubt with no sign of one is only noted."""
    first = sample.first
    has_sign = _header.named_ends(first) or _header.paired_ends(first) or is_number(first[0])
    return source.summary.format == "edgelist" and sample.dialect.separator in " \t" and not has_sign


def _ends(source: Source, names: list[str] | None) -> tuple[int, int] | None:
    """Return the columns that the user chose or the header names."""
    if source.options.columns:
        tail, head = (_column_index(source, column, names) for column in source.options.columns)
        if tail == head:
            raise source.error("--columns names one column twice", line=0)
        return tail, head
    if names is None:
        return None
    # pandas and R write each row's number first, in a column that has no name.
    has_index = len(names) > 2 and names[0] in ("", "Unnamed: 0") and bool(names[1])
    return _header.named_ends(names) or _header.paired_ends(names) or ((1, 2) if has_index else None)


def _column_index(source: Source, column: int | str, names: list[str] | None) -> int:
    if isinstance(column, int):
        return column - 1
    if names and column in names:
        return names.index(column)
    folded = [_header.fold(name) for name in names or ()]
    if _header.fold(column) in folded:
        return folded.index(_header.fold(column))
    found = f"the header has {', '.join(map(quote, names))}" if names else "there is no header"
    raise source.error(f"--columns names {quote(column)}, but {found}", line=0)


def _first_two_columns(source: Source, sample: Sample, has_header: bool, is_settled: bool) -> tuple[int, int]:
    """Take the first two columns, past the empty margin of a sheet, unless the rows speak against it."""
    rows = [sample.first, *sample.body]
    margin = min(next((index for index, cell in enumerate(row) if cell), 0) for row in rows)
    rows = [row[margin:] for row in rows[has_header:]]
    if not is_settled:
        doubt = (None if has_header else _columns.doubt_lengths(rows)) or _columns.doubt_contents(rows)
        if doubt:
            raise source.error(doubt, line=0)
        if (width := _columns.usual_width(rows)) > 2:
            source.note(f"the first two of {width} columns were taken for the edge; --columns names others")
    return margin, margin + 1


def _settle_comments(
    source: Source, sample: Sample, rows: list[list[str]], width: int, has_header: bool
) -> Dialect:
    """Decide about lines such as `#python,ann`, which among ids that are text could be comments or edges."""
    dialect = sample.dialect
    if source.options.comments is not None or (rows and all(is_number(row[0]) for row in rows)):
        return dialect
    if has_header and dialect.separator != SPACES:
        return replace(dialect, marks_in_ids=COMMENT_MARKS)
    for line in filter(dialect.is_comment, sample.lines):
        cells = split_leniently(line, dialect.separator)
        if len(cells) == width and re.match(r"[#%]\w", cells[0]) and not _header.named_ends(cells):
            source.note(f"{quote(line)} was taken for a comment; --comments '' makes it an edge")
            break
    return dialect
