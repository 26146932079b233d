"""Random graphs as pandas, NetworkX and igraph write them."""

import json
import random
from typing import NamedTuple

import igraph
import networkx as nx

WORDS = [
    first + last
    for first in ("ash", "elm", "fir", "oak", "yew", "box", "bay", "fig")
    for last in "abcdefghij"
]
IDS = {
    "numbers": lambda chance, count: list(range(count)),
    "shuffled": lambda chance, count: chance.sample(range(1, count + 1), count),
    "sparse": lambda chance, count: chance.sample(range(100, 99_999), count),
    "words": lambda chance, count: chance.sample(WORDS, count),
    "codes": lambda chance, count: [f"AC{number}" for number in range(count)],
    "addresses": lambda chance, count: [f"192.0.2.{number}" for number in range(count)],
}
NAMES = [
    ("source", "target"),
    ("from", "to"),
    ("u", "v"),
    ("src_ip", "dst_ip"),
    ("from_account", "to_account"),
    ("Person1.id", "Person2.id"),
    ("user", "friend"),
    ("caller", "callee"),
]
EXTRAS = {
    "weight": lambda chance, row: round(chance.uniform(0, 9), 2),
    "count": lambda chance, row: chance.randint(1, 9),
    "hops": lambda chance, row: chance.randint(1, 4),
    "timestamp": lambda chance, row: 1_700_000_000 + 60 * row + chance.randrange(60),
    "seen": lambda chance, row: f"2026-10-{1 + row // 24 % 28:02}T{row % 24:02}:00:00Z",
    "id": lambda chance, row: row,
    "kind": lambda chance, row: chance.choice(["road", "rail"]),
    "arrow": lambda chance, row: "->",
}


class Written(NamedTuple):
    path: object
    edges: set
    """Each as a frozenset of two ids, as text."""
    ends: tuple | None
    """The positions of their columns from 1, in a table."""
    has_header: bool


def write(seed, folder):
    chance = random.Random(seed)
    count = chance.choice([8, 15, 40, 80])
    graph = nx.gnm_random_graph(count, chance.randint(count + 2, 3 * count), seed=seed)
    graph = nx.relabel_nodes(graph, dict(enumerate(IDS[chance.choice(list(IDS))](chance, count))))
    for row, (_, _, attributes) in enumerate(graph.edges(data=True)):
        attributes |= {name: make(chance, row) for name, make in EXTRAS.items()}
    writer = chance.choice([_pandas_table, _pandas_table, _networkx, _igraph])
    path, graph, ends, has_header = writer(chance, graph, folder / str(seed))
    return Written(path, {frozenset(map(str, edge)) for edge in graph.edges}, ends, has_header)


def _pandas_table(chance, graph, stem):
    tail, head = chance.choice(NAMES)
    columns = [tail, head]
    for name in chance.sample(list(EXTRAS), chance.randint(0, 3)):
        columns.insert(chance.choice([len(columns), chance.randint(0, len(columns))]), name)
    frame = nx.to_pandas_edgelist(graph, tail, head)[columns]
    ends = columns.index(tail) + 1, columns.index(head) + 1
    if chance.random() < 0.25:
        orient = chance.choice(["records", "lines", "columns", "index", "split", "table", "values"])
        frame.to_json(
            stem.with_suffix(".json"), orient=orient.replace("lines", "records"), lines=orient == "lines"
        )
        return (
            stem.with_suffix(".json"),
            graph,
            tuple(end + (orient == "table") for end in ends),
            orient != "values",
        )
    separator, suffix = chance.choice(
        [(",", ".csv"), (";", ".csv"), ("\t", ".tsv"), ("|", ".csv"), (" ", ".txt")]
    )
    has_header, has_index = chance.random() < 0.7, chance.random() < 0.3
    frame.to_csv(stem.with_suffix(suffix), sep=separator, header=has_header, index=has_index)
    return stem.with_suffix(suffix), graph, tuple(end + has_index for end in ends), has_header


def _networkx(chance, graph, stem):
    extras = chance.sample(list(EXTRAS), chance.randint(1, 3))
    plain, numbered = nx.Graph(graph.edges), nx.convert_node_labels_to_integers(graph)

    def as_json(make):
        return lambda path: path.write_text(json.dumps(make(plain)))

    writers = {
        ".edgelist": lambda path: nx.write_edgelist(graph, path),
        ".txt": lambda path: nx.write_edgelist(graph, path, data=extras),
        ".weighted": lambda path: nx.write_weighted_edgelist(graph, path),
        ".adjlist": lambda path: nx.write_adjlist(graph, path),
        ".lists.txt": lambda path: nx.write_adjlist(graph, path),
        ".multiline": lambda path: nx.write_multiline_adjlist(graph, path),
        ".gml": lambda path: nx.write_gml(graph, path),
        ".graphml": lambda path: nx.write_graphml(graph, path),
        ".gexf": lambda path: nx.write_gexf(plain, path),
        ".net": lambda path: nx.write_pajek(plain, path),
        ".links.json": as_json(lambda each: nx.node_link_data(each, edges="edges")),
        ".adjacency.json": as_json(nx.adjacency_data),
        ".cytoscape.json": as_json(nx.cytoscape_data),
        ".lists.json": as_json(nx.to_dict_of_lists),
        ".dicts.json": as_json(nx.to_dict_of_dicts),
        ".pairs.json": as_json(lambda each: list(each.edges)),
        ".matrix.json": lambda path: nx.to_pandas_adjacency(graph, weight="count").to_json(path),
        ".matrix.csv": lambda path: nx.to_pandas_adjacency(graph, weight="count").to_csv(path),
        ".top.csv": lambda path: nx.to_pandas_adjacency(graph, weight=None).to_csv(path, index=False),
        ".bare.csv": lambda path: nx.to_pandas_adjacency(graph, weight="count").to_csv(
            path, index=False, header=False
        ),
    }
    suffix = chance.choice(list(writers))
    writers[suffix](path := stem.with_suffix(suffix))
    return path, numbered if suffix == ".bare.csv" else graph, None if "lists" in suffix else (1, 2), False


def _igraph(chance, graph, stem):
    numbered = nx.convert_node_labels_to_integers(graph)
    written = igraph.Graph(len(graph), list(numbered.edges), vertex_attrs={"name": list(map(str, graph))})
    if chance.random() < 0.5:
        written.es["weight"] = [count for _, _, count in numbered.edges(data="count")]
    from_one = nx.relabel_nodes(numbered, lambda vertex: vertex + 1)
    results = {
        "edgelist": numbered,
        "adjacency": numbered,
        "dot": numbered,
        "ncol": graph,
        "lgl": graph,
        "leda": graph,
        "gml": graph,
        "pajek": graph,
        "dimacs": from_one,
        "graphml": nx.relabel_nodes(numbered, "n{}".format),
    }
    format = chance.choice(list(results))
    extra = {"source": 0, "target": 1, "capacity": [1] * written.ecount()} if format == "dimacs" else {}
    if format in ("ncol", "lgl", "leda") and not written.is_weighted():
        extra = {"weights": None}
    written.write(str(path := stem.with_suffix(f".{format}.txt")), format, **extra)
    return path, results[format], (1, 2), False
