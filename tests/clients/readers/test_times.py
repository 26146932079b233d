"""The spellings of a time in a table's column."""

import json
from datetime import UTC, datetime

import pytest

from sumlabel_client.readers import ReadOptions, UnreadableInput, read_graph

MOMENT = datetime(2025, 10, 31, 14, 5, tzinfo=UTC).timestamp()
MIDNIGHT = MOMENT - (14 * 60 + 5) * 60


def times_in(folder, *cells, **options):
    (folder / "t.csv").write_text(
        "from;at;to\n" + "".join(f"1;{cell};{at + 2}\n" for at, cell in enumerate(cells))
    )
    graph = read_graph(folder / "t.csv", ReadOptions(time_column="at", **options))
    return [time for run in graph._timed for time in run.times]


@pytest.mark.parametrize(
    "cell",
    [
        "1761919500", "1761919500.0", "1761919500000", "1761919500000000000", "2025-10-31T14:05:00Z",
        "2025-10-31t15:35:00.000+01:30", "2025-10-31 09:05:00-0500", "2025-10-31 14:05:00 UTC", "2025/10/31 14:05",
        "31/10/2025 14:05", "10/31/25 2:05 PM", "31.10.2025 14:05:00", "31-Oct-2025 14:05", '"Oct 31, 2025, 2:05 pm"',
        "20251031140500", '"Fri, 31 Oct 2025 14:05:00 GMT"', "31/Oct/2025:14:05:00 +0000", "20251031T140500Z",
    ],
)  # fmt: skip
def test_one_moment_in_many_spellings(tmp_path, cell):
    assert times_in(tmp_path, cell) == [MOMENT]


def test_a_later_row_shows_whether_the_day_comes_first_or_else_the_user_is_asked(tmp_path):
    first_of_october = MIDNIGHT - 30 * 86_400
    assert times_in(tmp_path, "01/10/2025", "31/10/2025") == [first_of_october, MIDNIGHT]
    assert times_in(tmp_path, "10/01/2025", "10/31/2025") == [first_of_october, MIDNIGHT]
    with pytest.raises(UnreadableInput, match=r"line 2: '01/10/2025' could .* --time-format day-first"):
        times_in(tmp_path, "01/10/2025", "02/10/2025", skip_bad=True)
    assert times_in(tmp_path, "01/10/2025", time_format="day-first") == [first_of_october]
    assert times_in(tmp_path, "10/01/2025", time_format="month-first") == [first_of_october]


def test_a_spreadsheets_count_of_days(tmp_path):
    with pytest.raises(UnreadableInput, match="--time-format serial"):
        times_in(tmp_path, "45961")
    assert times_in(tmp_path, "45961", "45961,5", time_format="serial") == [MIDNIGHT, MIDNIGHT + 43_200]


@pytest.mark.parametrize(
    "cell", ["", "soon", "10/31/2025", "31/02/2025", "1.76192E+12", "14:05", "31/10/2025 25:00"]
)
def test_a_bad_time_is_a_bad_line(tmp_path, cell):
    with pytest.raises(UnreadableInput, match="line 3"):
        times_in(tmp_path, "31/10/2025", cell, "31/10/2025")
    assert times_in(tmp_path, "31/10/2025", cell, "31/10/2025", skip_bad=True) == [MIDNIGHT] * 2


def test_records_have_times_too(tmp_path):
    (tmp_path / "t.jsonl").write_text(json.dumps({"ts": MOMENT, "source": "a", "target": "b"}))
    assert read_graph(tmp_path / "t.jsonl", ReadOptions(time_column="ts"))._timed == [(["a", "b"], [MOMENT])]
