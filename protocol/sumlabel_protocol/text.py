"""Bytes as people save them, turned into text whose lines end in LF."""

import codecs
import re

from sumlabel.errors import SumlabelError

__all__ = ["LineDecoder", "UndecodableText", "decode_text"]

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_LONGEST_MARK = 4

# Without a mark, a wide encoding shows in the zero bytes of its first character.
_ZEROS = {
    rb"[^\0]\0\0\0": "utf-32-le",
    rb"\0\0\0[^\0]": "utf-32-be",
    rb"[^\0]\0": "utf-16-le",
    rb"\0[^\0]": "utf-16-be",
}

# Windows reads the five bytes that its code page leaves undefined as Latin-1 does.
# The keys are the characters that `surrogateescape` leaves for bytes that are not UTF-8.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0x100)
}
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


class UndecodableText(SumlabelError, ValueError):
    """The bytes break the encoding that their byte-order mark, or the caller, named."""

    def __init__(self, line: int, encoding: str) -> None:
        self.line = line
        self.cause = f"the bytes are not valid {encoding}"
        super().__init__(f"line {line}: {self.cause}")


def decode_text(data: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, without the byte-order mark and with LF for CRLF or CR.

    Raises UndecodableText if the bytes are marked as one encoding and are not valid in it.
    """
    return LineDecoder().feed(data, final=True)


class LineDecoder:
    """`decode_text` for bytes that come in pieces: each line is handed on as soon as it has ended.

    Unmarked bytes are judged line by line, as UTF-8 where they are valid and else as Windows-1252, so the
    text does not depend on where the pieces were cut. `first_guessed_line` is the first line of that kind.
    """

    def __init__(self, encoding: str | None = None) -> None:
        self.first_guessed_line: int | None = None
        self._encoding = encoding
        self._decoder: codecs.IncrementalDecoder | None = None
        self._opening = b""
        self._unended: list[str] = []
        self._after_cr = False
        self._lines_out = 0

    @property
    def encoding(self) -> str:
        """What the bytes have been read as so far."""
        return self._encoding or (
            "utf-8 or windows-1252, line by line" if self.first_guessed_line else "utf-8"
        )

    def feed(self, data: bytes, *, final: bool = False) -> str:
        """Return the lines that `data` completes, and with `final` an unended last line too."""
        text = self._unify_line_ends(self._decode(data, final))
        cut = len(text) if final else text.rfind("\n") + 1
        if not cut and not final:
            self._unended.append(text)
            return ""
        lines = "".join([*self._unended, text[:cut]])
        self._unended = [text[cut:]]
        if not lines.isascii():
            # Files that were joined with `cat` have a mark at the start of each part.
            lines = self._apply_code_page(lines).removeprefix("\ufeff").replace("\n\ufeff", "\n")
        self._lines_out += lines.count("\n")
        return lines

    def _decode(self, data: bytes, final: bool) -> str:
        if self._decoder is None:
            data = self._opening = self._opening + data
            if not final and not _shows_encoding(data):
                return ""
            self._encoding = _marked_encoding(data) or self._encoding or _wide_encoding(data)
            errors = "strict" if self._encoding else "surrogateescape"
            self._decoder = codecs.getincrementaldecoder(self._encoding or "utf-8")(errors)
            self._opening = b""
        try:
            return self._decoder.decode(data, final)
        except UnicodeError as error:
            encoding = self._encoding or "utf-8"
            valid = error.object[: error.start] if isinstance(error, UnicodeDecodeError) else b""
            ended = self._unify_line_ends(valid.decode(encoding, "replace")).count("\n")
            raise UndecodableText(self._lines_out + ended + 1, encoding) from None

    def _unify_line_ends(self, text: str) -> str:
        if not text:
            return text
        # A CR ends its line at once, so the LF of a CRLF that was cut in two must not end another.
        rest = text.removeprefix("\n") if self._after_cr else text
        self._after_cr = text.endswith("\r")
        return rest.replace("\r\n", "\n").replace("\r", "\n")

    def _apply_code_page(self, text: str) -> str:
        if not _STRAY_BYTE.search(text):
            return text
        lines = text.split("\n")
        for index, line in enumerate(lines):
            if _STRAY_BYTE.search(line):
                lines[index] = _from_code_page(line)
                self.first_guessed_line = self.first_guessed_line or self._lines_out + index + 1
        return "\n".join(lines)


def _from_code_page(line: str) -> str:
    """Decode a line's stray bytes, and the rest of it too unless that is plainly UTF-8 with a blemish."""
    strays = len(_STRAY_BYTE.findall(line))
    is_mostly_utf8 = sum(not letter.isascii() for letter in line) >= 2 * strays
    if not is_mostly_utf8:
        line = line.encode("utf-8", "surrogateescape").decode("ascii", "surrogateescape")
    return line.translate(_WINDOWS_1252)


def _shows_encoding(opening: bytes) -> bool:
    # A stream's first line can be shorter than a mark, and must not wait for the second.
    return len(opening) >= _LONGEST_MARK or re.fullmatch(rb"[^\0\xfe\xff]+[\r\n]", opening) is not None


def _marked_encoding(opening: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if opening.startswith(mark)), None)


def _wide_encoding(opening: bytes) -> str | None:
    return next((name for zeros, name in _ZEROS.items() if re.match(zeros, opening)), None)
