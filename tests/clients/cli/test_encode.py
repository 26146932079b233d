import json
import re

import networkx as nx
import pytest

from sumlabel import SumGraph, schemes
from support.commands import SQUARE, SQUARE_LABELS, as_json, edge_list, refusal, saved, sumlabel


def test_a_file_gets_the_papers_labels(tmp_path):
    square = saved(tmp_path / "square.txt", SQUARE)
    assert as_json("encode", square) == SQUARE_LABELS
    assert sumlabel("encode", square).stdout.splitlines()[1:] == [
        "a\t1",
        "b\t5",
        "c\t9",
        "d\t13",
        "# isolates: 6 14 22",
    ]


@pytest.mark.parametrize(
    "settings",
    [
        {"order": "degeneracy"},
        {"order": "bfs"},
        {"order": "random", "seed": 7},
        {"isolates": "unique"},
        {"strategy": "sidon"},
        {"strategy": "sidon", "capacity": 50},
        {"search_limit": 100},
    ],
    ids=str,
)
def test_each_flag_reaches_the_labeller(settings):
    text = edge_list(nx.gnm_random_graph(12, 25, seed=1))
    expected = SumGraph.from_networkx(nx.parse_edgelist(text.splitlines(), nodetype=int), **settings)
    found = as_json(
        "encode",
        "-",
        *(f"--{name.replace('_', '-')}={value}" for name, value in settings.items()),
        input=text,
    )
    assert (
        found["labels"] == list(map(list, expected.labels())) != as_json("encode", "-", input=text)["labels"]
    )


def test_the_best_of_several_names_the_flags_that_give_it_again():
    path = edge_list(nx.path_graph(6))
    best = sumlabel("encode", "-", "--best-of", 30, "--fewest", "isolates", input=path)
    assert len(best.stdout.rpartition(":")[2].split()) < 5
    assert (
        sumlabel("encode", "-", *best.stderr.partition("came from")[2].split(), input=path).stdout
        == best.stdout
    )


def test_guesses_and_what_was_dropped_go_to_standard_error():
    result = sumlabel("encode", "-", "--skip-bad", input="1 2 0.5\n2 1 0.5\n3 3 0.5\n4\n1 3 0.5\n")
    assert (
        "dropped 1 self-loop, 1 repeat, 1 bad line" in result.stderr
        and "first two of 3 columns" in result.stderr
    )
    assert result.stdout.startswith("# 3 vertices, 2 edges")


def test_a_graph_that_outgrows_the_search_is_said_to(tmp_path):
    lone = saved(tmp_path / "lone.clq", "p edge 23300 0\n")
    assert "outgrew the search" in sumlabel("encode", lone).stderr


@pytest.mark.parametrize("scheme", ["auto", "forest", "planar"])
def test_a_schemes_labels_answer_in_pairs(scheme):
    found = as_json("encode", "-", "--scheme", scheme, input="a b\nb c\n")
    name, labels = found["scheme"], dict(found["labels"])
    assert name == (schemes.compare(nx.path_graph(3))[0].scheme if scheme == "auto" else scheme)
    assert sumlabel("decode", "--scheme", name, labels["a"], labels["b"]).stdout == "adjacent\n"
    assert as_json("decode", "--scheme", name, labels["a"], labels["c"], code=1) == {"adjacent": False}


@pytest.mark.parametrize("scheme", ["poset", "reachability", "two-hop"])
def test_directed_schemes_read_edges_as_written(scheme):
    rows = sumlabel("encode", "-", "--scheme", scheme, input="b c\na b\n").stdout.splitlines()
    assert rows[0].startswith(f"# scheme {scheme}, 3 vertices")
    labels = dict(row.split("\t") for row in rows[1:])
    assert sumlabel("decode", "--scheme", scheme, labels["a"], labels["c"]).stdout == "reachable\n"
    assert (
        sumlabel("decode", "--scheme", scheme, labels["c"], labels["a"], code=1).stdout == "not reachable\n"
    )


GRAPHML = """<graphml xmlns="http://graphml.graphdrawing.org/xmlns"><graph edgedefault="{}">
<node id="1"/><node id="2"/><node id="3"/><edge source="2" target="1"/><edge source="2" target="3" {}/>
</graph></graphml>"""


@pytest.mark.parametrize("flags", ["--scheme reachability", "--scheme two-hop", "--scheme auto --directed"])
@pytest.mark.parametrize(
    ("text", "back"),
    [
        ("*Vertices 3\n*Edges\n2 1\n*Arcs\n2 3\n", [True, False]),
        ("%%MatrixMarket matrix coordinate pattern symmetric\n3 3 2\n2 1\n3 2\n", [True, True]),
        ("%%MatrixMarket matrix coordinate pattern general\n3 3 2\n2 1\n2 3\n", [False, False]),
        (GRAPHML.format("undirected", ""), [True, True]),
        (GRAPHML.format("directed", 'directed="false"'), [False, True]),
    ],
    ids=["pajek", "symmetric", "general", "graphml", "mixed graphml"],
)
def test_a_files_own_word_on_direction_counts(flags, text, back, tmp_path):
    labels = saved(tmp_path / "labels", sumlabel("encode", "-", *flags.split(), input=text).stdout)
    answers = as_json("decode", "--labels", labels, "--pairs", "-", input="2 1\n2 3\n1 2\n3 2\n")
    assert [answer for _, _, answer in answers["reachable"]] == [True, True, *back]


def test_each_species_of_chesapeake_bay_reaches_its_neighbours(test_data):
    labels = sumlabel("encode", test_data / "data/formats/chesapeake.mtx", "--scheme", "reachability").stdout
    assert sumlabel("decode", "--labels", "-", 1, 7, input=labels).stdout == "reachable\n"


def test_the_reverse_of_a_directed_edge_is_not_counted_as_dropped():
    assert (
        "dropped 1 repeat" in sumlabel("encode", "-", "--scheme=reachability", input="a b\nb a\na b\n").stderr
    )


def test_the_comparison_has_every_scheme_with_its_length_or_its_reason():
    trials = as_json("encode", "-", "--compare", input=SQUARE)["schemes"]
    assert trials == [vars(trial) for trial in schemes.compare(nx.cycle_graph("abcd"))]
    rows = sumlabel("encode", "-", "--scheme", "auto", "--compare", input=SQUARE).stdout.splitlines()
    assert rows[1].split()[:2] == [trials[0]["scheme"], str(trials[0]["longest"])] and "cycle" in rows[-1]
    directed = as_json("encode", "-", "--scheme", "poset", "--compare", input=SQUARE)["schemes"]
    assert [trial["scheme"] for trial in directed] == ["reachability", "two-hop", "poset"]


def test_directed_offers_the_graph_to_the_schemes_for_reachability():
    taxonomy = nx.balanced_tree(3, 5, nx.DiGraph)
    trials = as_json("encode", "-", "--compare", "--directed", input=edge_list(taxonomy))["schemes"]
    assert trials == [vars(trial) for trial in schemes.compare(taxonomy)]
    found = as_json("encode", "-", "--scheme", "auto", "--directed", input=edge_list(taxonomy))
    assert (found["scheme"], found["longest"]) == ("two-hop", trials[0]["longest"])


LAYERS = nx.complete_multipartite_graph(4, 4, 4)


@pytest.mark.parametrize(
    ("scheme", "flags", "options"),
    [
        ("comparability", "--variant theorem-4.2", {"variant": "theorem-4.2"}),
        (
            "comparability",
            "--variant theorem-4.1 --option heavy=0.3 --option hub=0.3",
            {"variant": "theorem-4.1", "heavy": 0.3, "hub": 0.3},
        ),
        ("treewidth", "--option short=[11]", {"short": [11]}),
        ("planar", "--option embedding=@places.json", {"embedding": {v: (v // 4, 0) for v in LAYERS}}),
    ],
)
def test_a_schemes_options_reach_it(scheme, flags, options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved(tmp_path / "places.json", options.get("embedding", {}))
    text = edge_list(LAYERS)
    expected = schemes.get(scheme).encode(nx.parse_edgelist(text.splitlines(), nodetype=int), **options)
    assert dict(as_json("encode", "-", "--scheme", scheme, *flags.split(), input=text)["labels"]) == expected


@pytest.mark.parametrize(
    ("flags", "searched"), [(["--strategy", "sidon"], 0), (["--search-limit", 100], 10)], ids=str
)
def test_the_continuation_that_fits_is_the_smallest(flags, searched):
    path = edge_list(nx.path_graph(60))
    found = as_json("encode", "-", "--capacity", "fit", *flags, input=path)
    floor = found["continuation"]["floor"]
    assert sum(label < 4 * floor for _, label in found["labels"]) == searched
    assert found["continuation"]["prime"] == (59 if searched else 67)
    assert sumlabel("decode", "-", input=json.dumps(found)).stdout == path


def test_a_data_folder_is_taken_as_of_a_change(daemon, tmp_path):
    for arrival in ("a", "b a", "c b"):
        assert daemon.cli("add", *arrival.split()).returncode == 0
    assert as_json("encode", daemon.data, "--until", 2) == {
        "seq": 2,
        "labels": [["a", 1], ["b", 5]],
        "isolates": [6],
    }
    assert as_json("storage", daemon.data, "--until", 2)["edges"] == 1
    assert "ends with change 3" in refusal("encode", daemon.data, "--until", 4)
    for flags in ([], ["--json"], ["--scheme", "parent"], ["--scheme", "parent", "--json"]):
        old = saved(tmp_path / "old", sumlabel("encode", daemon.data, "--until", 2, *flags).stdout)
        assert "of seq 2, and the folder is read at 3" in refusal("check", daemon.data, old)
        assert sumlabel("check", daemon.data, old, "--until", 2).stderr == ""
    new = saved(tmp_path / "new", sumlabel("encode", daemon.data, "--scheme", "parent").stdout)
    assert re.search("at seq 2 .* at seq 3", refusal("decode", "--labels", old, "--labels", new, "a", "b"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("encode - --scheme forest", "has a cycle"),
        ("encode - --scheme tree", "choose from orientation"),
        ("encode - --scheme moon --order bfs", "--order does not apply to a scheme"),
        ("encode - --best-of 3 --order bfs", "--order does not apply with --best-of"),
        ("encode - --fewest isolates", "without --best-of"),
        ("encode - --seed 1", "without --order random"),
        ("encode - --directed", "without --scheme or --compare"),
        ("encode - --scheme moon --directed", "labels undirected graphs"),
        ("encode - --scheme auto --variant landmarks", "try each scheme as it is"),
        ("encode - --scheme moon --variant landmarks", "variant"),
        ("encode - --scheme comparability --variant best", "theorem-4.1"),
        ("encode - --scheme comparability --variant landmarks --option variant=1", "once"),
        ("encode - --scheme treewidth --option short", "NAME=VALUE"),
        ("encode - --scheme treewidth --option short=a", "@FILE names a file"),
        ("encode - --scheme treewidth --option short=[9]", "9 is not a vertex"),
        ("encode - --scheme moon --option memory_limit=1", "a scheme's own"),
        ("encode - --scheme moon --memory-limit 1", "over the limit of 1 byte"),
        ("encode - --scheme moon --memory-limit lots", "no size"),
        ("encode - --until 3", "does not apply to a graph file"),
        ("encode - --strategy increment --search-limit 5", "raise --search-limit"),
        ("encode - --strategy increment --capacity 5", "does not apply to --strategy increment"),
        ("encode - --strategy sidon --capacity 3", "--capacity fit"),
        ("encode - --capacity many", "not a valid integer"),
        ("encode missing.txt", "missing.txt: No such file"),
        ("decode --scheme parent 0100 12", "a string of 0 and 1"),
        ("decode --scheme auto 0100 1001", "the name that encode printed"),
        ("decode --scheme parent 0100", "two labels"),
        ("decode 0100 1001", "--scheme NAME"),
    ],
)
def test_a_wrong_request_names_its_cause(arguments, cause):
    assert cause in refusal(*arguments.split(), input=SQUARE)


def test_every_command_takes_the_folder_of_a_running_daemon(daemon, tmp_path):
    folder = daemon.data
    assert daemon.cli("publish", "-", input=SQUARE + "d e\n").returncode == 0
    assert daemon.cli("remove", "a").returncode == 0
    assert as_json("encode", folder)["labels"] == [["b", 1], ["c", 5], ["d", 9], ["e", 17]]
    assert len(as_json("encode", folder, "--scheme", "parent")["labels"]) == 4
    replayed = sumlabel("replay", folder, "--json").stdout
    assert sumlabel("decode", "-", input=replayed).stdout == "b c\nc d\nd e\n"
    assert as_json("check", folder, "-", input=replayed)["valid"]
    report = as_json("storage", folder)
    assert report["bytes"]["folder"] > 0 and "edited" in report["bounds"][0]["reason"]
    assert as_json("draw", folder, "-o", tmp_path / "graph.svg")["picture"] == "graph"
    assert "directed" in refusal("encode", folder, "--scheme", "poset")
    assert "--format does not apply" in refusal("encode", folder, "--format", "csv")
    assert "--order does not apply" in refusal("storage", folder, "--order", "bfs")
    assert "sumlabel replay" in refusal("decode", folder)
    assert "holds no label log" in refusal("encode", tmp_path)
