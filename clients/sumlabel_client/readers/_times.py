"""The times in a table's column, as Unix seconds."""

import re
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime, timedelta

from sumlabel import Vertex
from sumlabel_client.readers._errors import BadLine, quote
from sumlabel_client.readers._ids import Run
from sumlabel_client.readers._source import Source

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_DAY = (
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<first>\d{{4}}|\d\d?|{_MONTH})(?P<mark>[-/. ]) ?"
    rf"(?P<second>\d\d?|{_MONTH})(?:(?P=mark)|,) ?(?P<third>\d{{4}}|\d\d?)"
)
_HOUR = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<seconds>[0-6]\d(?:[.,]\d+)?))?\s?(?P<half>[ap]m)?"
    r" ?(?P<utc>z|utc|gmt)?(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?"
)
_MOMENT = re.compile(rf"{_DAY}(?:(?:t|,? +|:){_HOUR})?", re.IGNORECASE)
DATE = re.compile(rf"{_DAY}(?:[t ,:].*)?|\d\d?:\d\d(?::\d\d\S*)?(?: ?[ap]m)?", re.IGNORECASE)
"""What shows that a column holds times, even if they cannot be read."""

_COUNT = re.compile(r"\d+([.,]\d+)?(e\+?\d+)?", re.IGNORECASE)
_ROUNDED = re.compile(r"\d[.,]\d{1,7}e\+?\d+", re.IGNORECASE)
_COMPACT = re.compile(r"(19|20)\d\d(0\d|1[0-2])[0-3]\d(\d{6})?")
_SERIAL_OF_1970 = 25569


class Times:
    """Reads one column. `ahead` gives the cells that are in view, which may show whether days come first."""

    def __init__(self, source: Source, ahead: Callable[[], Iterable[str]]) -> None:
        self._source, self._ahead = source, ahead
        self._format = source.options.time_format

    def runs(self, ends: list[Vertex], texts: list[str]) -> Iterator[Run]:
        """Give their times to the edges of the lines that were taken last, and leave out those of bad lines."""
        run, last = Run([], []), self._source.line
        for at, text in enumerate(texts):
            self._source.line = last - len(texts) + 1 + at
            try:
                run.times.append(self.seconds(text))
                run.ends.extend(ends[2 * at : 2 * at + 2])
            except BadLine as cause:
                yield run
                run = Run([], [])
                self._source.reject(cause)
        yield run

    def seconds(self, text: str) -> float:
        try:
            if _COUNT.fullmatch(text):
                return self._from_number(text)
            if moment := _MOMENT.fullmatch(text):
                return self._from_words(moment)
            return self._in_utc(datetime.fromisoformat(text))
        except (ValueError, OverflowError):
            expected = "Unix seconds or milliseconds, 2026-10-31T14:05:00Z or 31/10/2026 14:05"
            order = f", read {self._format}" if self._format in ("day-first", "month-first") else ""
            raise BadLine(f"{quote(text)} is not a time such as {expected}{order}") from None

    def _from_number(self, text: str) -> float:
        number = float(text.replace(",", "."))
        if self._format is None:
            if 30_000 < number < 60_000:
                raise self._ask(text, "a spreadsheet's count of days, or seconds", "serial", "unix")
            self._format = "compact" if _COMPACT.fullmatch(text) else "unix"
        if self._format == "serial":
            return self._in_utc(datetime(1970, 1, 1) + timedelta(days=number - _SERIAL_OF_1970))
        if self._format == "compact":
            return self._in_utc(datetime.strptime(text.ljust(14, "0"), "%Y%m%d%H%M%S"))
        if _ROUNDED.fullmatch(text) or number >= 1e20:
            raise BadLine(f"the time {quote(text)} has been rounded, or is too large")
        # As seconds these would be after the year 5000, so they are thousandths, millionths or billionths.
        while number >= 1e11:
            number /= 1000
        return number

    def _from_words(self, moment: re.Match[str]) -> float:
        first, second, third = moment.group("first", "second", "third")
        if len(first) == 4 and first.isdigit():
            year, month, day = first, second, third
        elif first.isalpha() or not (second.isalpha() or self._is_day_first(moment)):
            month, day, year = first, second, third
        else:
            day, month, year = first, second, third
        hour = int(moment["hour"] or 0)
        if moment["half"]:
            hour = hour % 12 + 12 * (moment["half"].lower() == "pm")
        when = datetime(
            int(year) if len(year) == 4 else 1969 + (int(year) - 69) % 100,
            _MONTHS.index(month[:3].lower()) + 1 if month.isalpha() else int(month),
            int(day),
            hour,
            int(moment["minute"] or 0),
            tzinfo=UTC if moment["utc"] or moment["sign"] else None,
        )
        offset = 3600 * int(moment["hours"] or 0) + 60 * int(moment["minutes"] or 0)
        seconds = float((moment["seconds"] or "0").replace(",", "."))
        return self._in_utc(when) + seconds + (offset if moment["sign"] == "-" else -offset)

    def _is_day_first(self, moment: re.Match[str]) -> bool:
        if self._format not in ("day-first", "month-first"):
            if moment["mark"] == "." or int(moment["first"]) == int(moment["second"]):
                return True
            others = filter(None, map(_MOMENT.fullmatch, self._ahead()))
            order = _order_of(moment) or next(filter(None, map(_order_of, others)), None)
            if order is None:
                raise self._ask(moment[0], "day and month, or month and day", "day-first", "month-first")
            self._format = order
        return self._format == "day-first"

    def _in_utc(self, when: datetime) -> float:
        if when.tzinfo is None:
            self._source.note("times that name no zone were read as UTC")
        return when.replace(tzinfo=when.tzinfo or UTC).timestamp()

    def _ask(self, text: str, readings: str, one: str, other: str) -> Exception:
        advice = f"use --time-format {one} or --time-format {other}"
        return self._source.error(f"{quote(text)} could be {readings}; {advice}")


def _order_of(moment: re.Match[str]) -> str | None:
    first, second = (int(part) if part.isdigit() else 99 for part in moment.group("first", "second"))
    return (
        "day-first" if second <= 12 < first <= 31 else "month-first" if first <= 12 < second <= 31 else None
    )
