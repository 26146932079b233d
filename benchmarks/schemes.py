"""Label length against n for every scheme beside its baseline, and what encoding costs.

Run it as `python -m benchmarks.schemes [PART...]`. Each part prints a Markdown table. Every generated
input is seeded, so the lengths are the same on every machine. The parts `real`, `real-directed` and `two-hop`
read the public graphs in SUMLABEL_TEST_DATA.
"""

import itertools
import multiprocessing
import os
import random
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import networkx as nx

from benchmarks.measuring import resident_bytes
from sumlabel import schemes
from sumlabel_client.readers import ReadOptions, read_graph
from support.schemes import planar_graphs
from support.schemes.dense import ORDERS, random_bipartite, random_split, two_dimensional

SPARSE_SIZES = (10**3, 10**4, 10**5)
PLANAR_SIZES = (1000, 10_000, 30_000)
DENSE_SIZES = (100, 300, 1000, 2000)
MILLION = 10**6

Rows = Iterator[list[str]]


def random_tree(n: int) -> nx.Graph:
    return nx.random_labeled_tree(n, seed=1)


def recursive_tree(n: int) -> nx.Graph:
    rng = random.Random(1)
    return nx.Graph((vertex, rng.randrange(vertex)) for vertex in range(1, n))


def caterpillar(n: int) -> nx.Graph:
    """A spine of n/10 vertices, and legs at random."""
    rng = random.Random(1)
    graph = nx.path_graph(n // 10)
    graph.add_edges_from((leg, rng.randrange(n // 10)) for leg in range(n // 10, n))
    return graph


TREES = {
    "path": nx.path_graph,
    "star": lambda n: nx.star_graph(n - 1),
    "random caterpillar": caterpillar,
    "complete binary tree": lambda n: nx.full_rary_tree(2, n),
    "uniform random tree": random_tree,
    "random recursive tree": recursive_tree,
}
DIGRAPHS = {
    "two layers": ORDERS["two layers"],
    "three layers": ORDERS["three layers"],
    "two-dimensional order": two_dimensional,
    "random DAG, mean degree 20": ORDERS["random"],
    "random digraph, mean out-degree 1.5": lambda n: nx.gnm_random_graph(n, 3 * n // 2, 1, directed=True),
}
INPUTS: dict[str, Callable[[int], nx.Graph]] = {
    **TREES,
    **DIGRAPHS,
    "tree, Δ = 3": lambda n: planar_graphs.bounded_tree(n, 3, seed=1),
    "outerplanar, Δ = 4": lambda n: planar_graphs.bounded_outerplanar(n, 4, seed=1),
    "2-tree": lambda n: planar_graphs.k_tree(n, 2, seed=1),
    "3-tree": lambda n: planar_graphs.k_tree(n, 3, seed=1),
    "grid": planar_graphs.grid,
    "triangulated grid": lambda n: planar_graphs.mesh(n, seed=1),
    "stacked triangulation": lambda n: planar_graphs.stacked_triangulation(n, seed=1),
    "20-regular": lambda n: nx.random_regular_graph(20, n, seed=1),
    "random, density 1/2": lambda n: nx.gnp_random_graph(n, 0.5, seed=1),
    "random bipartite": lambda n: random_bipartite(n // 2, n - n // 2),
    "random split graph": random_split,
    "permutation graph": lambda n: nx.Graph(two_dimensional(n)),
}
PUBLIC = {
    "Tree of Life": ("graphs/treeoflife_links.csv", {}),
    "California roads": ("graphs/california-roads.cedge", {"columns": (2, 3)}),
    "airfoil": ("graphs/airfoil1.graph", {}),
    "Cora": ("graphs/cora.cites", {}),
    "ca-GrQc": ("graphs/ca-GrQc.txt", {}),
    "ego-Facebook": ("graphs/facebook_combined.txt", {}),
    "brock400": ("graphs/brock400_2.clq", {}),
    "WordNet": ("graphs/wordnet-hypernyms.txt", {"format": "adjlist"}),
    "cit-HepTh": ("graphs/cit-HepTh.net.gz", {}),
    "Gnutella08": ("formats/p2p-Gnutella08.txt.gz", {}),
}


def public(name: str, directed: bool) -> nx.Graph:
    path, options = PUBLIC[name]
    return read_graph(
        Path(os.environ["SUMLABEL_TEST_DATA"], "data", path), ReadOptions(**options)
    ).to_networkx(directed)


def longest(name: str, graph: nx.Graph, **options: object) -> int:
    """The longest label, of a labelling that gets a sample of its edges right."""
    scheme = schemes.get(name)
    labels = scheme.encode(graph, **options)
    for u, v in itertools.islice(graph.edges, 200):
        if not scheme.decode(labels[u], labels[v]):
            raise AssertionError(f"{name} lost the edge {u}, {v}")
    return max(map(len, labels.values()))


def against(baseline: str, sizes: tuple[int, ...], cases: list[tuple[str, list[str]]]) -> Rows:
    """For each input, the baseline and then the schemes. A word after a scheme's name is its variant."""
    yield ["input", "scheme", *(f"n = {n:,}" for n in sizes)]
    for kind, names in cases:
        columns = []
        for n in sizes:
            graph = INPUTS[kind](n)
            # Moon's length depends on n alone, so it stands for his scheme on a transitive closure too.
            column = [longest(baseline, nx.Graph(graph) if graph.is_directed() else graph)]
            for name, *variant in map(str.split, names):
                column.append(longest(name, graph, **dict(zip(["variant"], variant, strict=False))))
            columns.append(column)
        for place, name in enumerate([baseline, *names]):
            yield ["" if place else kind, f"`{name}`", *(f"{column[place]:,}" for column in columns)]


def compared(names: list[str], directed: bool) -> Rows:
    """What `encode --compare` says of each graph. A scheme that refuses one, or is not tried, has no figure."""
    graphs = [public(name, directed) for name in names]
    yield ["", *names]
    yield ["vertices", *(f"{len(graph):,}" for graph in graphs)]
    columns = [{trial.scheme: trial.longest for trial in schemes.compare(graph)} for graph in graphs]
    for name in schemes.names():
        if any(lengths := [column.get(name) for column in columns]):
            yield [f"`{name}`", *(f"{length:,}" if length else "" for length in lengths)]


def real() -> Rows:
    return compared(list(PUBLIC)[:7], directed=False)


def real_directed() -> Rows:
    return compared(["Cora", "Gnutella08", "cit-HepTh", "Tree of Life", "WordNet"], directed=True)


def two_hop() -> Rows:
    yield ["graph", "bits", "CPU seconds", "against NetworkX's condensation", "peak MB, with the graph"]
    for name in ("WordNet", "cit-HepTh"):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            yield fresh.submit(_two_hop_row, name).result()


def _two_hop_row(name: str) -> list[str]:
    graph = public(name, directed=True)
    theirs, ours = seconds(nx.condensation, graph), seconds(schemes.get("two-hop").encode, graph)
    peak = resident_bytes(field="VmHWM") / 1e6
    return [name, str(longest("two-hop", graph)), f"{ours:.1f}", f"{ours / theirs:.1f}", f"{peak:.0f}"]


def forests() -> Rows:
    cases = [
        ("uniform random tree", ["parent", "forest-practical", "forest"]),
        ("random caterpillar", ["caterpillar"]),
        ("3-tree", ["arboricity"]),
    ]
    return against("orientation", SPARSE_SIZES, cases)


def bounded_degree() -> Rows:
    cases = [
        ("tree, Δ = 3", ["outerplanar"]),
        ("outerplanar, Δ = 4", ["outerplanar"]),
        ("grid", ["euler", "planar-bounded-degree"]),
        ("20-regular", ["euler", "combinatorial"]),
    ]
    return against("orientation", SPARSE_SIZES, cases)


def planar() -> Rows:
    cases = [
        ("2-tree", ["treewidth"]),
        ("stacked triangulation", ["treewidth", "short-path", "planar"]),
        ("triangulated grid", ["short-path", "planar"]),
    ]
    return against("orientation", PLANAR_SIZES, cases)


def dense() -> Rows:
    cases = [
        ("random, density 1/2", ["orientation", "combinatorial", "hereditary"]),
        ("random bipartite", ["bipartite"]),
        ("random split graph", ["hereditary"]),
        ("permutation graph", ["comparability", "comparability theorem-4.1", "comparability theorem-4.2"]),
    ]
    return against("moon", DENSE_SIZES, cases)


def directed() -> Rows:
    return against("moon", DENSE_SIZES, [(kind, ["reachability", "two-hop"]) for kind in DIGRAPHS])


def million() -> Rows:
    names = ["orientation", "parent", "caterpillar", "forest-practical", "forest"]
    yield [f"n = {MILLION:,}", *(f"`{name}`" for name in names)]
    for kind, make in TREES.items():
        tree, row = make(MILLION), [kind]
        for name in names:
            try:
                row.append(str(longest(name, tree)))
            except schemes.OutsideClass:
                row.append("")
        yield row


def seconds(work: Callable[[nx.Graph], object], graph: nx.Graph) -> float:
    start = time.process_time()
    work(graph)
    return time.process_time() - start


def linear_time() -> Rows:
    """Caches make even a search slower for each vertex of a larger graph, so one is timed too."""
    yield ["input", "work", "CPU seconds at 10⁶", "time a vertex, 10⁶ against 10⁵"]
    for kind in ("path", "uniform random tree"):
        small, large = TREES[kind](MILLION // 10), TREES[kind](MILLION)
        names = ["parent", "forest-practical", "forest", *(["caterpillar"] if kind == "path" else [])]
        works = {f"`{name}`": schemes.get(name).encode for name in names}
        for name, work in {"NetworkX's search": nx.is_connected, **works}.items():
            before, after = min(seconds(work, small) for _ in range(3)), seconds(work, large)
            yield [kind, name, f"{after:.1f}", f"{after / before / 10:.1f}"]


def planar_time() -> Rows:
    yield ["30,000 vertices", "`planar`, CPU seconds", "against NetworkX's planarity test"]
    for kind in ("triangulated grid", "stacked triangulation", "path"):
        graph = INPUTS[kind](30_000)
        spent = seconds(schemes.get("planar").encode, graph)
        yield [kind, f"{spent:.1f}", f"{spent / seconds(nx.is_planar, graph):.1f}"]


def memory() -> Rows:
    yield ["scheme", "answer to a path of 100,000 vertices"]
    for name in ("moon", "bipartite", "comparability", "poset", "reachability", "hereditary"):
        scheme = schemes.get(name)
        try:
            scheme.encode(nx.path_graph(100_000, nx.DiGraph if scheme.directed else nx.Graph))
        except schemes.TooLarge as refusal:
            yield [f"`{name}`", str(refusal)]
        else:
            yield [f"`{name}`", "labelled"]


ON_PUBLIC_GRAPHS = real, real_directed, two_hop
GENERATED = forests, million, bounded_degree, planar, dense, directed, linear_time, planar_time, memory
PARTS = {part.__name__.replace("_", "-"): part for part in (*ON_PUBLIC_GRAPHS, *GENERATED)}


def print_table(rows: Iterable[list[str]]) -> None:
    for place, row in enumerate(rows):
        print("|", " | ".join(row), "|", flush=True)
        if place == 0:
            print("| --- " * len(row) + "|")


def main() -> None:
    wanted = sys.argv[1:] or list(PARTS)
    if not set(wanted) <= PARTS.keys():
        sys.exit(f"usage: python -m benchmarks.schemes [{' | '.join(PARTS)}]...")
    for name in wanted:
        print(f"\n## {name}\n")
        if PARTS[name] in ON_PUBLIC_GRAPHS and not os.environ.get("SUMLABEL_TEST_DATA"):
            print("Left out: SUMLABEL_TEST_DATA does not name a folder with the public graphs.")
        else:
            print_table(PARTS[name]())


if __name__ == "__main__":
    main()
