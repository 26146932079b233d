import json

import networkx as nx
import pytest

from support.commands import SQUARE, SQUARE_LABELS, as_json, refusal, sumlabel

MATCHING = nx.Graph((2 * pair, 2 * pair + 1) for pair in range(4))


@pytest.mark.parametrize("form", [[], ["--json"]], ids=["text", "json"])
@pytest.mark.parametrize(
    ("arguments", "given", "graph", "isolates"),
    [
        ("linear-matching 8", "", MATCHING, 1),
        ("exponential-matching 8", "", MATCHING, 1),
        ("path 9", "", nx.path_graph(9), 2),
        ("copies 2 -", json.dumps(SQUARE_LABELS), nx.disjoint_union_all([nx.cycle_graph(4)] * 2), 3),
        ("randomised - --seed 3", SQUARE, nx.cycle_graph(4), 4),
    ],
)
def test_decode_reads_each_construction(arguments, given, graph, isolates, form):
    printed = sumlabel("construct", *arguments.split(), *form, input=given).stdout
    assert nx.is_isomorphic(
        nx.parse_edgelist(sumlabel("decode", "-", input=printed).stdout.splitlines()), graph
    )
    assert len(json.loads(printed)["isolates"] if form else printed.rpartition(":")[2].split()) == isolates


def test_a_schemes_labels_are_vertices_of_its_universal_graph(tmp_path):
    universal = "construct", "universal", 4, "--scheme", "parent"
    assert as_json(*universal) == {"bits": 4, "size": 30}
    sumlabel(*universal, "-o", tmp_path / "universal.graphml")
    place = dict(as_json("encode", "-", "--scheme", "parent", input="a b\nb c\nb d\n")["labels"])
    induced = nx.read_graphml(tmp_path / "universal.graphml").subgraph(place.values())
    assert set(map(frozenset, induced.edges)) == {frozenset([place["b"], place[leaf]]) for leaf in "acd"}


def test_a_size_too_long_to_print_is_given_as_a_power():
    assert sumlabel("construct", "universal", 10**6, "--scheme", "moon").stdout.startswith("2^500021 - 2")
    assert as_json("construct", "universal", 8, "--scheme", "euler", "--option", "degree=2")["bits"] == 11


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("linear-matching 7", "even"),
        ("exponential-matching 28000", "over 14,000 bits"),
        ("universal 9 --scheme euler", "takes n and degree"),
        ("universal 9 --scheme forest -o large.graphml", "up to 2,048 vertices"),
    ],
)
def test_a_wrong_request_names_its_cause(arguments, cause):
    assert cause in refusal("construct", *arguments.split())
