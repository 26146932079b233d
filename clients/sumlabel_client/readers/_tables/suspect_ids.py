"""Ids that are valid, and are kept as written, but that show a table was damaged on its way here."""

import re
import unicodedata
from collections.abc import Iterator

from sumlabel import Vertex
from sumlabel_client.readers._errors import quote

_FLOAT = re.compile(r"-?\d+[.,]0+|-?\d([.,]\d+)?[eE]\+\d+")


def suspicions(vertices: list[Vertex]) -> Iterator[str]:
    """Yield a note on the first id of each kind."""
    texts = [vertex for vertex in vertices if isinstance(vertex, str)]
    words = [text for text in texts if not (text.isascii() and text.isdigit())]
    if rewritten := next(filter(_FLOAT.fullmatch, words), None):
        yield f"the id {quote(rewritten)} was kept as text; a spreadsheet may have rewritten or rounded it"
    elif words and 2 * len(words) < len(vertices) - len(texts):
        yield f"most ids are integers, but {len(words):,} like {quote(words[0])} are not"
    spellings: dict[str, str] = {}
    for text in words:
        other = spellings.setdefault(unicodedata.normalize("NFKC", text), text)
        if other != text:
            yield f"the ids {other!a} and {text!a} look alike, and are two vertices"
            break
