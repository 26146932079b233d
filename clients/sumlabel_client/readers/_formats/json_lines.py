"""JSON lines: one arrival on each, as in {"vertex": "b", "neighbours": ["a"]}."""

from collections.abc import Iterator

from sumlabel_client.readers._errors import BadLine, quote
from sumlabel_client.readers._formats.json import field, parse
from sumlabel_client.readers._ids import Row, Spellings
from sumlabel_client.readers._source import Source


def read(source: Source) -> Iterator[Row]:
    spellings = Spellings(source)
    for item in items(source):
        try:
            yield _arrival(item, spellings)
        except BadLine as cause:
            source.reject(cause)


def items(source: Source) -> Iterator[object]:
    for line in source:
        text = line.rstrip().removesuffix(",")
        if text and not text.lstrip().startswith(("#", "//")):
            try:
                yield parse(text)
            except BadLine as cause:
                source.reject(cause)


def _arrival(item: object, spellings: Spellings) -> Row:
    if not isinstance(item, dict):
        raise BadLine(f'an arrival is an object with "vertex" and "neighbours", not {quote(item)}')
    vertex, neighbours = field(item, "vertex"), field(item, "neighbours", "neighbors")
    if vertex is None:
        raise BadLine('"vertex" is missing or null')
    if neighbours is None:
        raise BadLine('"neighbours" is missing or null, and a vertex that has none needs []')
    if not isinstance(neighbours, list):
        raise BadLine(f'"neighbours" must be a list, not {quote(neighbours)}')
    return spellings.vertex(vertex), [spellings.vertex(neighbour) for neighbour in neighbours]
