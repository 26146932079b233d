"""Edge lists, CSV and TSV: an edge on each row, in two of its columns."""

from collections.abc import Iterator

from sumlabel_client.readers._errors import BadLine, quote
from sumlabel_client.readers._formats import metis
from sumlabel_client.readers._ids import Row, vertex_id
from sumlabel_client.readers._options import ReadOptions
from sumlabel_client.readers._source import Source
from sumlabel_client.readers._tables.cells import PATIENCE, SPACES
from sumlabel_client.readers._tables.columns import ADJACENCY_OR_WEIGHTS, could_be_neighbour
from sumlabel_client.readers._tables.layout import TWO_WAY, Layout, take_layout


def read(source: Source) -> Iterator[Row]:
    # METIS has no signature, and some of its files would pass for an edge list.
    is_unguided = source.options == ReadOptions(
        skip_bad=source.options.skip_bad, encoding=source.options.encoding
    )
    if is_unguided and metis.is_certain(source, PATIENCE):
        source.summary.format = "metis"
        source.note("the counts on the first line fit METIS; --format edgelist reads the rows as edges")
        return metis.read(source)
    layout = take_layout(source)
    if source.options.format is None:
        source.summary.format = {SPACES: "edgelist", "\t": "tsv" if layout.header else "edgelist"}.get(
            layout.dialect.separator, "csv"
        )
    edges = _edges(source, layout)
    return _on_two_sides(source, edges) if layout.is_bipartite else edges


def _edges(source: Source, layout: Layout) -> Iterator[Row]:
    (tail, head), header = layout.ends, layout.header
    usual_width = layout.width if layout.width > max(layout.ends) else None
    for cells in layout.dialect.rows(source):
        # Files that were joined with `cat` have the header once for each part.
        if cells == header:
            continue
        try:
            if len(cells) != usual_width:
                _check_width(source, layout, cells)
            if not (cells[tail] and cells[head]):
                raise BadLine(f"column {(head if cells[tail] else tail) + 1} is empty")
            if layout.direction is not None:
                source.two_way = "".join(cells[layout.direction :][:1]).lower() in TWO_WAY
            yield vertex_id(cells[tail]), [vertex_id(cells[head])]
        except BadLine as cause:
            source.reject(cause)


def _check_width(source: Source, layout: Layout, cells: list[str]) -> None:
    """Let a row of unusual length pass only if that cannot mean a neighbour, or an id that was cut in two."""
    if len(cells) <= max(layout.ends):
        hint = " (--format adjlist reads a vertex on its own)" if len(cells) == 1 else ""
        raise BadLine(
            f"{quote(layout.dialect.separator.join(cells))} has no column {max(layout.ends) + 1}{hint}"
        )
    further = cells[layout.width :]
    if layout.header and further and not further[0].startswith("#") and not source.options.columns:
        hint = "quote an id that holds the separator, or name the edge with --columns"
        raise BadLine(f"the row has {len(cells)} cells and the header {len(layout.header)} ({hint})")
    if not layout.is_settled and further and could_be_neighbour(further[0], cells):
        raise BadLine(
            f"the row has {len(cells)} cells where others have {layout.width} ({ADJACENCY_OR_WEIGHTS})"
        )


def _on_two_sides(source: Source, edges: Iterator[Row]) -> Iterator[Row]:
    source.note("KONECT's `bip` numbers each side on its own, so the vertices are left:1, right:1 and so on")
    for tail, (head,) in edges:
        try:
            yield vertex_id(f"left:{tail}"), [vertex_id(f"right:{head}")]
        except BadLine as cause:
            source.reject(cause)
