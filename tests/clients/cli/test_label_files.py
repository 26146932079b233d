"""Questions by name, and checks, on the files that `encode` prints."""

import json
import re

import networkx as nx
import pytest

from support.commands import SQUARE, as_json, edge_list, refusal, saved, sumlabel

PATH = "a b\nb c\nc d\n"
forms = pytest.mark.parametrize("form", [[], ["--json"]], ids=["text", "json"])


@pytest.fixture
def encoded(tmp_path):
    def encode(graph, *flags, name="labels"):
        return saved(tmp_path / name, sumlabel("encode", "-", *flags, input=graph).stdout)

    return encode


@forms
@pytest.mark.parametrize("flags", [[], ["--scheme", "forest"]], ids=["sums", "scheme"])
def test_two_vertices_are_asked_by_name(encoded, flags, form):
    labels = encoded('1,"#b c"\n"#b c",007\n', "--format", "csv", "--no-header", *flags, *form)
    answer = sumlabel("decode", "--labels", labels, 1, "#b c")
    assert (answer.stdout, answer.stderr) == ("adjacent\n", "")
    assert as_json("decode", "--labels", labels, 1, "007", code=1) == {"adjacent": False}
    assert as_json("decode", "--labels", labels, 1, 1, code=1) == {"adjacent": False}
    assert "vertex '7' has no label" in refusal("decode", "--labels", labels, 1, 7)


def test_pairs_are_answered_in_order_with_their_repeats(encoded):
    asking = "decode", "--labels", encoded(PATH, "--scheme", "two-hop"), "--pairs", "-"
    answers = sumlabel(*asking, input="from,to\na d\nd,a\n\n# again\na\td\n")
    assert answers.stdout == "a\td\treachable\nd\ta\tnot reachable\na\td\treachable\n"
    assert "header" in answers.stderr
    assert as_json(*asking, input="b b\n") == {"reachable": [["b", "b", True]]}
    assert re.search("2.*'e' has no label", refusal(*asking, input="a b\na e\n"))
    assert "not two vertices" in refusal(*asking, input="a b c\n")


@forms
def test_files_of_two_encodings_do_not_mix(encoded, form):
    one = encoded(PATH, "--scheme", "parent", *form)
    other = encoded("d c\nc b\nb a\n", "--scheme", "parent", name="other")
    assert "two encodings" in refusal("decode", "--labels", one, "--labels", other, "a", "b")


def test_rows_of_two_encodings_do_not_mix(encoded):
    one = encoded(PATH, "--scheme", "parent").read_text().splitlines(True)
    other = encoded("d c\nc b\nb a\n", "--scheme", "parent").read_text().splitlines(True)
    asking = "decode", "--labels", "-", "a", "b"
    assert "do not mix" in refusal(*asking, input="".join(one[:3] + other[:3]))
    assert "do not match their fingerprint" in refusal(*asking, input="".join(one[:3] + other[1:3]))
    assert "two labels" in refusal(*asking, input="".join(one + other[1:]))


def test_the_labels_of_one_sum_labelling_do_not_mix_with_the_isolates_of_another(encoded):
    *labels, _ = encoded("a b\nb c\nc a\n").read_text().splitlines(True)
    *_, isolates = encoded("a b\nb c\nc a\n", "--strategy", "sidon").read_text().splitlines(True)
    mixed = "".join([*labels, isolates])
    assert "the sum of no two labels" in refusal("decode", "--labels", "-", "a", "b", input=mixed)


def test_a_missing_folder_is_not_taken_for_a_file(tmp_path):
    assert "No such file" in refusal("encode", tmp_path / "graph", "--until", 3)


def test_the_parts_of_one_encoding_join_in_any_order(encoded, tmp_path):
    heading, *rows = encoded(PATH, "--scheme", "parent").read_text().splitlines(True)
    first = saved(tmp_path / "first", "".join([heading, *rows[:2]]))
    second = saved(tmp_path / "second", "".join([*rows[:1:-1], heading]))
    assert sumlabel("decode", "--labels", second, "--labels", first, "b", "c").stderr == ""
    assert "only 2 of 4 labels" in sumlabel("decode", "--labels", first, "a", "b").stderr


@pytest.mark.parametrize(
    "released",
    [
        "# scheme parent, 3 vertices, at most 4 bits a label\na\t0000\nb\t0100\nc\t1001\n",
        '{"scheme":"parent","longest":4,"labels":[["a","0000"],["b","0100"],["c","1001"]]}',
    ],
)
def test_a_file_with_no_fingerprint_answers_with_a_warning(released, tmp_path):
    labels = saved(tmp_path / "labels", released)
    assert "no fingerprint" in sumlabel("decode", "--labels", labels, "b", "c").stderr
    assert as_json("check", "-", labels, input="a b\nb c\n")["valid"]


@forms
def test_check_decodes_every_pair_of_a_small_graph(encoded, form):
    labels = encoded(PATH, "--scheme", "planar", *form)
    assert sumlabel("check", "-", labels, input=PATH).stdout == "planar labels, right for every pair\n"
    assert as_json("check", "-", labels, input=SQUARE, code=1)["violations"] == [
        {"message": "'a' and 'd' are adjacent, but their labels say otherwise"}
    ]


def test_check_reads_the_graph_as_directed_for_a_directed_scheme(encoded):
    labels = encoded("a b\n", "--scheme", "two-hop")
    assert as_json("check", "-", labels, input="a b\n")["pairs"] == 2
    assert "'b' reaches 'a', but" in sumlabel("check", "-", labels, input="b a\n", code=1).stdout


def test_the_fingerprint_shows_what_a_sample_of_a_large_graph_can_miss(encoded):
    graph = nx.path_graph(600)
    labels = encoded(edge_list(graph), "--scheme", "parent", "--json")
    assert "the fingerprint matches" in sumlabel("check", "-", labels, input=edge_list(graph)).stdout
    forged = json.loads(labels.read_text())
    forged["labels"].append(["extra", "1" * 20])
    damaged = saved(labels.with_name("damaged"), forged)
    assert "do not match" in sumlabel("check", "-", damaged, input=edge_list(graph), code=1).stdout
    graph.remove_edge(300, 301)
    assert "other edges" in sumlabel("check", "-", labels, input=edge_list(graph), code=1).stdout


@pytest.mark.parametrize(
    ("arguments", "text", "cause"),
    [
        ("--labels - a", "", "two vertices or --pairs"),
        ("--labels - --pairs -", "", "only one file"),
        ("--labels - --scheme parent a b", "", "--scheme does not apply"),
        ("- --pairs x", "", "without --labels"),
        ("--labels - a b", "# scheme parent, 2 vertices\na\t12\n", "a string of 0 and 1"),
        ("--labels - a b", '{"scheme": "tree", "labels": []}', "choose from"),
        ("--labels - a b", '{"scheme": "parent", "seq": "x", "labels": []}', "its heading is wrong"),
    ],
)
def test_a_wrong_request_names_its_cause(arguments, text, cause):
    assert cause in refusal("decode", *arguments.split(), input=text)
