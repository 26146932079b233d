import json

from support.commands import SQUARE, SQUARE_LABELS, as_json, refusal, sumlabel
from support.wire import Wire


def rows(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_the_report_sets_the_labelling_beside_the_bounds_and_other_forms():
    found = rows(sumlabel("storage", "-", input=SQUARE).stdout)
    assert found[0] == "4 vertices, 4 edges, 3 isolates, degeneracy 2"
    assert {
        "storage 23 3 5.8",
        "storage-max 35 5 8.8",
        "adjacency matrix 6 1 1.5",
        "Theorem 8, largest label 13 256 4n^3",
        "Theorem 10, largest label 13 192 6dn^2",
    } <= set(found)


def test_the_bytes_are_those_of_real_files(daemon):
    # Unlike the clients, this names no producer for the snapshot to remember.
    with Wire(daemon.url) as wire:
        for vertex, *neighbours in ("a", "ba", "cb", "dac"):
            assert wire.ask("add", vertex=vertex, neighbours=neighbours)["ok"]
        assert wire.ask("snapshot")["ok"]
    used = as_json("storage", daemon.data)["bytes"]
    snapshot = max(daemon.data.glob("*.snap*"))
    assert used["snapshot"] == snapshot.stat().st_size < used["folder"]
    assert used["json"] == len(sumlabel("encode", "-", "--json", input=SQUARE).stdout)


def test_a_graph_past_the_search_is_held_to_no_bound():
    path = "".join(f"{vertex} {vertex + 1}\n" for vertex in range(9))
    text = " ".join(sumlabel("storage", "-", "--strategy", "sidon", input=path).stdout.split())
    assert "Theorems 3, 8 and 10 do not apply: every label comes from the Sidon continuation" in text
    assert "at most" not in text


def test_another_order_is_held_to_theorem_8_alone():
    hub_last = "a\nb\nc\nhub a b c\n"
    text = sumlabel("storage", "-", "--format", "adjlist", input=hub_last).stdout
    assert "4n^3" in text and "6dn^2" not in text and "3 earlier neighbours" in " ".join(text.split())
    assert (
        "6dn^2"
        in sumlabel("storage", "-", "--format", "adjlist", "--order=degeneracy", input=hub_last).stdout
    )


def test_a_graph_without_edges_has_a_report():
    assert "storage 3 1 -" in rows(sumlabel("storage", "-", "--format", "adjlist", input="a\nb\n").stdout)


def test_a_users_labelling_is_measured_as_it_is():
    own = as_json("storage", "-", "--labelled", input='{"labels": {"a": 2, "b": 3}, "isolates": [5]}')
    assert (own["storage"], own["range"], own["bytes"]["snapshot"]) == (6, 3, None)
    ours = as_json("storage", "-", "--labelled", input=json.dumps(SQUARE_LABELS))
    assert ours["bounds"] == as_json("storage", "-", input=SQUARE)["bounds"]
    assert "--order does not apply" in refusal("storage", "-", "--labelled", "--order", "bfs")
