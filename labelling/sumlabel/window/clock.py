"""Reading times and lengths of time, and the clock by which a window moves."""

import math
import re
import time
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from numbers import Real
from typing import Any, Literal, TypeAlias

import msgspec

from sumlabel.errors import BadRequest
from sumlabel.ids import show
from sumlabel.results import WindowStats
from sumlabel.settings import check_choice
from sumlabel.window._stamps import UNDATED
from sumlabel.window.times import Reckoning

ClockKind: TypeAlias = Literal["wall", "stream"]
Time: TypeAlias = float | str | datetime

_DAY = 86_400
_UNITS = {"s": 1, "m": 60, "h": 3600, "d": _DAY, "w": 7 * _DAY}
_SPAN = re.compile(r"(\d+(?:\.\d+)?) *([smhdw])")
_BUCKETS = 128
# A wall clock is plainly wrong outside these, behind what is stored, or so far ahead of it.
_EARLIEST, _LATEST = (datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in (2025, 2100))
_LONGEST_SILENCE = 3653 * _DAY


def seconds_of(window: object) -> float:
    """Raises ValueError."""
    seconds = math.nan
    if isinstance(window, timedelta):
        seconds = window.total_seconds()
    elif isinstance(window, str) and not _SPAN.sub("", window).strip():
        seconds = sum(float(count) * _UNITS[unit] for count, unit in _SPAN.findall(window))
    elif isinstance(window, str | Real) and not isinstance(window, bool):
        with suppress(ValueError):
            seconds = float(window)
    if not 1 <= seconds <= _LATEST:
        raise ValueError(
            f"window must be from 1s to 130 years, written as in 90s, 15m, 12h, 30d or 2w, not {window!r}"
        )
    return seconds


def read_time(value: object) -> float:
    """Raises BadRequest."""
    given = value
    if isinstance(value, str):
        with suppress(msgspec.ValidationError):
            value = msgspec.convert(value, datetime)
    if isinstance(value, datetime) and value.utcoffset() is not None:
        return value.timestamp()
    if isinstance(value, Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            if math.isfinite(value):
                return float(value)
    raise BadRequest(
        f"a time is Unix seconds, or RFC 3339 with its offset as in 2026-01-31T12:00:00Z, not {show(given)}"
    )


def as_times(times: Any) -> Any:
    """A list, if it is any kind of collection. NumPy's dates are in UTC."""
    if getattr(getattr(times, "dtype", None), "kind", "") == "M":
        import numpy

        return (
            (numpy.asarray(times, "datetime64[us]") - numpy.datetime64(0, "s")) / numpy.timedelta64(1, "s")
        ).tolist()
    if hasattr(times, "tolist"):
        return times.tolist()
    is_collection = isinstance(times, Iterable) and not isinstance(times, str | bytes | dict)
    return list(times) if is_collection else times


class Window:
    """Times are rounded up to buckets. A stamp is the end of a bucket in seconds, plus one so that none is 0."""

    def __init__(self, length: object, clock: ClockKind = "wall") -> None:
        check_choice("window-clock", clock, ClockKind)
        self.seconds, self.clock = seconds_of(length), clock
        self._width = max(1, int(self.seconds // _BUCKETS))
        self._lead = min(max(self.seconds / 10, 300), _DAY)
        """How far a producer's clock may be ahead."""

    def now(self, reckoning: Reckoning) -> float | None:
        """None while no time has been seen, or the wall clock is plainly wrong. Nothing expires then."""
        return reckoning.latest if self.clock == "stream" else self._wall(reckoning.latest)

    def horizon(self, reckoning: Reckoning) -> float:
        """The latest time that a write may have."""
        wall = self._wall(reckoning.latest)
        return _LATEST if wall is None else wall + self._lead

    def check(self, value: object, horizon: float) -> float:
        """A write's time in seconds. Raises BadRequest."""
        seconds = read_time(value)
        if seconds < 0:
            raise BadRequest(f"a time is in 1970 or later, not {show(value)}")
        if seconds > horizon:
            hint = ", and not milliseconds" if seconds > _LATEST else ""
            raise BadRequest(
                f"the time {show(value)} is more than {self._lead:g} s ahead of the wall clock: "
                f"a time is Unix seconds{hint}"
            )
        return seconds

    def stamp(self, seconds: float | None) -> int:
        return (
            UNDATED
            if seconds is None
            else min(math.ceil(seconds / self._width) * self._width + 1, UNDATED - 1)
        )

    def stamps(self, times: list[Any]) -> list[int]:
        """Those of a batch, which mostly falls into one bucket."""
        if times and None not in times and (stamp := self.stamp(min(times))) == self.stamp(max(times)):
            return [stamp] * len(times)
        return list(map(self.stamp, times))

    def cutoff(self, now: float | None) -> int:
        """All that has a stamp below this is due."""
        return 0 if now is None else max(0, math.ceil(now - self.seconds) + 1)

    def stats(self, reckoning: Reckoning) -> WindowStats:
        now = self.now(reckoning)
        return WindowStats(self.seconds, self.clock, now, reckoning.expired_edges, reckoning.expired_vertices)

    def _wall(self, latest: float | None) -> float | None:
        now = time.time()
        if (
            latest is not None
            and latest > _EARLIEST
            and not -2 * self._lead < now - latest < _LONGEST_SILENCE
        ):
            return None
        return now if _EARLIEST < now < _LATEST else None
