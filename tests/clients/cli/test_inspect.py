"""`sumlabel inspect`."""

import json
import lzma

from support.clients import sumlabel

PAID = "timestamp;from_account;to_account\n2025-03-01;zoë;bob\n2025-03-02;bob;cy\n2025-03-03;bob;zoë\n"


def test_it_shows_each_choice_the_first_edges_and_the_counts(tmp_path):
    (file := tmp_path / "paid").write_bytes(lzma.compress(PAID.encode("utf-16")))
    assert sumlabel("inspect", "--time-column", 1, file).stdout.splitlines() == [
        "format    csv, by its rows",
        "encoding  utf-16-le, packed with xz",
        "separator ;",
        "header    timestamp, from_account, to_account (its first row)",
        "ends      columns from_account and to_account, since their names make a pair",
        "times     from 2025-03-01T00:00:00+00:00 to 2025-03-03T00:00:00+00:00",
        "edges     zoë -- bob",
        "          bob -- cy",
        "counts    3 vertices, 2 edges; dropped 1 repeat",
        "note      times that name no zone were read as UTC",
    ]
    shown = json.loads(sumlabel("inspect", "--json", "-", input=PAID).stdout)
    assert (shown["columns"], shown["first_edges"]) == (
        ["from_account", "to_account"],
        [["zoë", "bob"], ["bob", "cy"]],
    )
