"""An input as numbered lines, and the one place where a reader reports what is wrong with them."""

import re
import time
from collections import deque
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from sumlabel_client.readers._errors import BadLine, UnreadableInput
from sumlabel_client.readers._options import ReadOptions, is_text_encoding
from sumlabel_client.readers._stream import ByteStream
from sumlabel_client.readers._summary import Summary
from sumlabel_protocol.text import LineDecoder, UndecodableText

_NAMED_SKIPS = 5
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*\bencoding\s*=\s*["'](?!utf)([\w.-]+)""", re.IGNORECASE)


class Source:
    """Iterating takes lines off the input. `line` is the number of the last one taken."""

    def __init__(self, source: str | Path, options: ReadOptions) -> None:
        self.name = "standard input" if source == "-" else str(source)
        self.options = options
        self.summary = Summary(format=options.format or "")
        self.line = 0
        self.ended = False
        self.two_way = False
        """Whether the file says that the edges which its reader is yielding run both ways."""
        self._waiting: deque[str] = deque()
        self._decoder: LineDecoder | None = None
        try:
            self._stream = ByteStream(source)
        except OSError as error:
            raise self.error(error.strerror or str(error), line=0) from None
        self.is_pipe = self._stream.is_pipe

    def __iter__(self) -> Iterator[str]:
        waiting = self._waiting
        while waiting or not self.ended:
            while waiting:
                self.line += 1
                yield waiting.popleft()
            self._fetch()

    def put_back(self, lines: list[str]) -> None:
        self._waiting.extendleft(reversed(lines))
        self.line -= len(lines)

    def peek(self, count: int, patience: float = 0) -> list[str]:
        """Return the next `count` lines without taking them, or what a pipe has after `patience` seconds."""
        deadline = time.monotonic() + patience
        while len(self._waiting) < count and not self.ended:
            if not self._stream.is_ready(deadline - time.monotonic()):
                break
            self._fetch()
        return list(islice(self._waiting, count))

    def skip_to_content(self, comment_marks: str = "") -> list[str]:
        """Take the blank and comment lines that come next, waiting for the line after them if need be."""
        taken = []
        for line in self:
            if line.strip() and line.lstrip()[0] not in comment_marks:
                self.put_back([line])
                break
            taken.append(line)
        return taken

    def wait_for_content(self, comment_marks: str = "") -> list[str]:
        """Return the blank and comment lines that come next, without taking them."""
        preamble = self.skip_to_content(comment_marks)
        self.put_back(preamble)
        return preamble

    def is_blank(self) -> bool:
        return len(self.wait_for_content()) == len(self._waiting)

    def skip_through(self, line: int) -> None:
        deque(islice(self, line - self.line), maxlen=0)

    def wait_for_end(self) -> None:
        while not self.ended:
            self._fetch()

    def text(self) -> str:
        return "\n".join(self)

    def close(self) -> None:
        self._stream.close()

    def note(self, sentence: str) -> None:
        if sentence not in self.summary.notes:
            self.summary.notes.append(sentence)

    def error(self, cause: object, line: int | None = None) -> UnreadableInput:
        """Make the error for a fault at `line`: by default the last one taken, and 0 for none."""
        line = self.line if line is None else line
        return UnreadableInput(f"{self.name}, line {line}: {cause}" if line else f"{self.name}: {cause}")

    def reject(self, cause: BadLine | str, line: int | str | None = None) -> None:
        """Stop at a bad line, or count it if the user chose to skip such lines. Words may stand for `line`."""
        if isinstance(line, str):
            cause, line = f"{line}: {cause}", 0
        if not self.options.skip_bad:
            raise self.error(f"{cause}; --skip-bad leaves it out", line)
        self.summary.skipped += 1
        if self.summary.skipped <= _NAMED_SKIPS:
            line = self.line if line is None else line
            self.note(f"skipped line {line}: {cause}" if line else f"skipped {cause}")

    def miscount(self, declared: int, found: int, things: str, line: int) -> None:
        """Stop at a file that holds more or less than it declares, as one that was cut short does."""
        cause = f"{declared:,} {things} are declared, but the file has {found:,}"
        if not self.options.skip_bad:
            raise self.error(f"{cause}; --skip-bad reads what is there", line)
        self.note(cause)

    def choose_graph(self, count: int) -> int:
        """Return the index of the graph to read from a file that holds `count` of them."""
        number = self.options.graph_number
        if number is None and count > 1:
            raise self.error(f"it holds {count} graphs; choose one, as in --graph-number 1", line=0)
        if (number or 1) > count:
            raise self.error(
                f"--graph-number is {number}, but it holds {count}" if count else "it holds no graph", 0
            )
        return (number or 1) - 1

    def _fetch(self) -> None:
        if self.ended:
            return
        try:
            data = self._stream.read()
        except OSError as error:
            raise self.error(error.strerror or str(error), line=0) from None
        self.ended = not data
        text = self._decode(data)
        if text:
            self._waiting.extend(text.removesuffix("\n").split("\n"))

    def _decode(self, data: bytes) -> str:
        if self._decoder is None:
            self._decoder = LineDecoder(self.options.encoding or _declared_encoding(data))
        try:
            text = self._decoder.feed(data, final=not data)
        except UndecodableText as error:
            hint = "--encoding names another, unless the file has a byte-order mark"
            raise self.error(f"{error.cause}; {hint}", error.line) from None
        if "\0" in text:
            line = self.line + len(self._waiting) + text.count("\n", 0, text.index("\0")) + 1
            raise self.error("a zero byte shows that this is not text, or that --encoding is needed", line)
        if guessed := self._decoder.first_guessed_line:
            self.note(f"line {guessed} is not UTF-8 and was read as Windows-1252; --encoding names another")
        return text


def _declared_encoding(opening: bytes) -> str | None:
    declaration = _XML_ENCODING.match(opening)
    name = declaration[1].decode() if declaration else None
    return name if name and is_text_encoding(name) else None
