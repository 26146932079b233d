"""Tell a file's format from its first line of content, and failing that from its name."""

import re
from pathlib import PurePath

from sumlabel_client.readers._registry import REGISTRY
from sumlabel_client.readers._source import Source

_SUFFIXES = {suffix: name for name, row in REGISTRY.items() for suffix in row.suffixes}
_ARRIVAL = re.compile(r'^\s*\{.*"(vertex|neighbou?rs)"\s*:', re.IGNORECASE | re.MULTILINE)
_NODE_LINK = re.compile(r'"(nodes|links|edges)"\s*:\s*\[', re.IGNORECASE)
_LINES_IN_VIEW = 500


def guess_format(source: Source) -> str:
    """Name the format. On a pipe this waits only for a line that tells, so that a stream is not held up."""
    preamble = source.wait_for_content("#%")
    if any(re.match(r"\s*%+\s*matrixmarket", line, re.IGNORECASE) for line in preamble):
        return "mtx"
    opening = _opening(source, len(preamble), patience=0)
    opening = re.sub(r"\A(//.*\n\s*)+(?=[\[{])", "", opening)
    if re.match(r"(c|creator|version|graph)\b", opening, re.IGNORECASE):
        opening = _opening(source, len(preamble), patience=1)
    suffix = PurePath(source.name.lower().removesuffix(".gz")).suffix
    return _by_content(source, opening, suffix) or _by_name(source, opening, suffix)


def _opening(source: Source, preamble: int, patience: float) -> str:
    return "\n".join(source.peek(preamble + _LINES_IN_VIEW, patience)[preamble:]).lstrip()


def _by_content(source: Source, opening: str, suffix: str) -> str | None:
    for name, row in REGISTRY.items():
        if row.signature and re.match(row.signature, opening, re.IGNORECASE):
            return name
    if re.match(r"<(\?xml|!--|!doctype|(\w+:)?(graphml|gexf)\b)", opening, re.IGNORECASE):
        return "gexf" if re.search(r"<(\w+:)?gexf\b", _opening(source, 0, patience=1)) else "graphml"
    if re.match(r"(strict\s+)?(di)?graph\b[^\n,;]*\{\s", opening):
        raise source.error("Graphviz DOT is not read; convert it with gv2gml", line=0)
    if re.match(r'\{\s*("|\}|$)|\[\s*([\[{"]|$)', opening):
        is_named = _SUFFIXES.get(suffix) == "jsonl" and not opening.startswith("[")
        return "jsonl" if is_named else _kind_of_json(source, opening)
    # A stream that was joined in mid-line starts with the tail of an arrival.
    return "jsonl" if _ARRIVAL.search(opening[:10_000]) else None


def _kind_of_json(source: Source, opening: str) -> str:
    first_line = opening.partition("\n")[0].rstrip()
    is_one_line = first_line.startswith("{") and (first_line.endswith("}") or _ARRIVAL.match(first_line))
    if is_one_line and (re.match(r'\{\s*"vertex"', first_line) or not _NODE_LINK.search(first_line)):
        return "jsonl"
    has_device_key = re.search(r'"ieeeaddr"\s*:', _opening(source, 0, patience=1).lower())
    return "zigbee2mqtt" if has_device_key else "node-link"


def _by_name(source: Source, opening: str, suffix: str) -> str:
    named = _SUFFIXES.get(suffix)
    if named and (source.options.columns is None or "--columns" in REGISTRY[named].flags):
        return named
    return "graph6" if _is_graph6(opening.partition("\n")[0].strip()) else "edgelist"


def _is_graph6(line: str) -> bool:
    """Tell whether the line has graph6's alphabet, and the length that its count of vertices calls for."""
    if not re.fullmatch(r"[?-~]{2,}", line):
        return False
    digits, start = (line[1:4], 4) if line[0] == "~" else (line[0], 1)
    vertices = sum((ord(digit) - 63) << 6 * place for place, digit in enumerate(reversed(digits)))
    return len(line) - start == (vertices * (vertices - 1) // 2 + 5) // 6
