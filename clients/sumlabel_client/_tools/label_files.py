"""Reading a labelling from a file: the JSON of `encode --json`, or the text that `encode` prints."""

import re
from dataclasses import dataclass, field

import msgspec

from sumlabel import BadRequest, Continuation, InvalidLabelling, Vertex
from sumlabel.ids import canonical, show
from sumlabel.toolbox import LabelledGraph, decode
from sumlabel_client.readers import ReadOptions
from sumlabel_client.readers._errors import BadLine, quote
from sumlabel_client.readers._formats import json
from sumlabel_client.readers._ids import typed
from sumlabel_client.readers._source import Source

_SHAPE = '{"labels": [[vertex, label], ...], "isolates": [...]}'
_OF_A_SCHEME = "these are a scheme's labels, which are decoded two at a time: decode --scheme NAME A B"
_TABBED_ROW = re.compile(r'([^\t]*?) *\t\s*"?(.*?)"?')
_SPACED_ROW = re.compile(r"(.*?) +(\S+)")
_ISOLATES = re.compile(r"\s*#\s*isolates\s*:(.*)", re.IGNORECASE)


@dataclass
class LabelFile:
    """The numbers in a file. Each is a positive integer, and no vertex comes twice."""

    name: str
    notes: list[str]
    labels: dict[Vertex, int] = field(default_factory=dict)
    isolates: list[int] = field(default_factory=list)
    continuation: Continuation | None = None

    def decode(self) -> LabelledGraph:
        """The graph. An isolate that no edge has is refused, since it is all that shows a damaged label."""
        try:
            labelled = decode(self.labels, self.isolates, self.continuation)
        except InvalidLabelling as error:
            raise InvalidLabelling(f"{self.name}: {error}") from None
        sums = {self.labels[u] + self.labels[w] for u, w in labelled.graph.edges}
        if idle := set(self.isolates) - sums:
            raise InvalidLabelling(
                f"{self.name}: isolate {min(idle)} is the sum of no two labels, "
                "so a label is missing or changed, or that isolate should go"
            )
        return labelled


def read_labels(path: str, encoding: str | None = None) -> LabelFile:
    """Read a file, or standard input for "-", in any encoding that graph files may have. Raises UnreadableInput."""
    source = Source(path, ReadOptions(encoding=encoding))
    try:
        return _Reader(source).read()
    finally:
        source.close()


class _Reader:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._found = LabelFile(source.name, source.summary.notes)
        self._seen: set[Vertex] = set()

    def read(self) -> LabelFile:
        source = self._source
        if source.is_blank():
            raise source.error("it is empty", line=0)
        source.wait_for_end()
        first = source.peek(len(source.wait_for_content("#/")) + 1)[-1]
        # An id in the text form may begin with a bracket too.
        is_json = first.lstrip().startswith(("{", "[")) and not re.fullmatch(r"[^\t]+\t[0-9]+\s*", first)
        try:
            self._read_json() if is_json else self._read_text()
        except (BadLine, BadRequest) as cause:
            raise source.error(cause, line=0 if is_json else None) from None
        return self._found

    def _read_json(self) -> None:
        document = json.parse_document(self._source)
        labels, isolates = json.field(document, "labels"), json.field(document, "isolates")
        if json.field(document, "scheme") is not None:
            raise BadLine(_OF_A_SCHEME)
        if not isinstance(labels, list | dict) or not isinstance(isolates, list):
            missing = "isolates" if isinstance(labels, list | dict) else "labels"
            raise BadLine(f'it has no list of "{missing}"; a labelling is {_SHAPE}')
        for pair in labels.items() if isinstance(labels, dict) else labels:
            if not isinstance(pair, list | tuple) or len(pair) != 2:
                raise BadLine(f"each of the labels is [vertex, label], and not {quote(pair)}")
            self._add(*pair)
        self._found.isolates = [_number(isolate, "an isolate") for isolate in isolates]
        try:
            self._found.continuation = msgspec.convert(
                json.field(document, "continuation"), Continuation | None
            )
        except msgspec.ValidationError as error:
            raise BadLine(f'its "continuation" is wrong, and may be left out: {error}') from None

    def _read_text(self) -> None:
        has_isolates = False
        for line in self._source:
            if line.startswith("# scheme "):
                raise BadLine(_OF_A_SCHEME)
            if listed := _ISOLATES.fullmatch(line):
                has_isolates = True
                self._found.isolates += [_number(word, "an isolate") for word in listed[1].split()]
            elif line.strip() and not line.lstrip().startswith("#"):
                self._add_row(line)
        if not has_isolates:
            cause = 'no line starts with "# isolates:", so it is cut short, or is not what encode prints'
            raise self._source.error(cause, line=0)

    def _add_row(self, line: str) -> None:
        row = _TABBED_ROW.fullmatch(line.strip()) or _SPACED_ROW.fullmatch(line.strip())
        if row is None:
            raise BadLine(
                f"{quote(line)} is not a vertex and its label, and the file is not JSON like {_SHAPE}"
            )
        vertex, label = row.groups()
        self._add(json.parse(vertex) if vertex.startswith('"') else typed(vertex), label)

    def _add(self, vertex: Vertex, label: object) -> None:
        if (key := canonical(vertex)) in self._seen:
            raise BadLine(f"vertex {show(vertex)} is labelled twice")
        self._seen.add(key)
        self._found.labels[vertex] = _number(label, f"the label of {show(vertex)}")


def _number(value: object, role: str) -> int:
    """Digits in quotes will do, as JavaScript must write long numbers. A float may have been rounded."""
    if isinstance(value, str) and re.fullmatch("[1-9][0-9]*", value):
        value = json.parse(value)
    if type(value) is not int or value < 1:
        raise BadLine(f"{role} must be a positive integer, not {show(value)}")
    return value
