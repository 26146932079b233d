"""Seeded members of the planar, outerplanar and small-treewidth classes, each on the vertices 0..n-1."""

import functools
import math
import random

import networkx as nx

from sumlabel.schemes import BadLabel
from sumlabel.schemes._graph import Graph
from sumlabel.schemes._planarity import plane_rotation
from support.schemes.checks import atlas


def is_outerplanar(graph):
    coned = nx.Graph(graph)
    coned.add_edges_from(("apex", vertex) for vertex in graph)
    return nx.is_planar(coned)


def thinned(graph, keep, seed):
    """The same vertices, with each edge kept at the chance `keep`."""
    rng = random.Random(seed)
    sparse = nx.create_empty_copy(graph)
    sparse.add_edges_from(edge for edge in graph.edges if rng.random() < keep)
    return sparse


def bounded_tree(n, degree, seed):
    """Each new vertex hangs from a random one that has room."""
    rng = random.Random(seed)
    tree = nx.empty_graph(n)
    room = [0] * degree
    for vertex in range(1, n):
        place = rng.randrange(len(room))
        room[place], room[-1] = room[-1], room[place]
        tree.add_edge(vertex, room.pop())
        room += [vertex] * (degree - 1)
    return tree


def bounded_outerplanar(n, degree, seed):
    """A cycle, with those chords of a random triangulation that keep every degree within `degree`."""
    rng = random.Random(seed)
    graph = nx.cycle_graph(n)
    spans = [(0, n - 1)]
    while spans:
        low, high = spans.pop()
        if high - low > 1:
            if max(graph.degree[low], graph.degree[high]) < degree:
                graph.add_edge(low, high)
            middle = rng.randrange(low + 1, high)
            spans += [(low, middle), (middle, high)]
    return graph


def k_tree(n, k, seed):
    """Each new vertex is joined to a random clique of k. The treewidth is k."""
    rng = random.Random(seed)
    graph = nx.complete_graph(k)
    cliques = [tuple(range(k))]
    for vertex in range(k, n):
        clique = rng.choice(cliques)
        graph.add_edges_from((vertex, other) for other in clique)
        cliques += [(*clique[:place], vertex, *clique[place + 1 :]) for place in range(k)]
    return graph


def grid(n):
    """The largest square grid of at most n vertices."""
    side = math.isqrt(n)
    return nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side))


def mesh(n, seed):
    """`grid(n)` with a random diagonal in each cell. The maximum degree is at most 8."""
    rng = random.Random(seed)
    graph, side = grid(n), math.isqrt(n)
    for corner in range(side * (side - 1)):
        if (corner + 1) % side:
            graph.add_edge(*rng.choice([(corner, corner + side + 1), (corner + 1, corner + side)]))
    return graph


def stacked_triangulation(n, seed, newest=None):
    """Each new vertex splits a random face, or one of the `newest` faces, which nests them deeply."""
    rng = random.Random(seed)
    graph = nx.complete_graph(3)
    faces = [(0, 1, 2), (0, 1, 2)]
    for vertex in range(3, n):
        place = -1 - rng.randrange(min(newest or len(faces), len(faces)))
        faces[place], faces[-1] = faces[-1], faces[place]
        a, b, c = faces.pop()
        graph.add_edges_from([(vertex, a), (vertex, b), (vertex, c)])
        faces += [(a, b, vertex), (b, c, vertex), (a, c, vertex)]
    return graph


def tube(n, girth):
    """Nested cycles of `girth` vertices, each joined to the next by a ring of triangles."""
    graph = nx.empty_graph(n - n % girth)
    for vertex in list(graph):
        beside = vertex - vertex % girth + (vertex + 1) % girth
        graph.add_edge(vertex, beside)
        if vertex >= girth:
            graph.add_edges_from([(vertex - girth, vertex), (vertex - girth, beside)])
    return graph


def planar_shapes(n, seed):
    """Planar graphs of about n vertices by name: deep and shallow, with hubs, and in pieces."""
    return {
        "mesh": mesh(n, seed),
        "thinned-mesh": thinned(mesh(n, seed), 0.55, seed),
        "stacked": stacked_triangulation(n, seed),
        "nested": stacked_triangulation(n, seed, newest=3),
        "tube": tube(n, 4),
        "wheel": nx.wheel_graph(n),
    }


@functools.cache
def planar_atlas():
    return atlas(nx.is_planar)


def rotation_of(graph):
    """The plane embedding of a graph, with its vertices numbered in the graph's own order."""
    return plane_rotation(Graph.from_networkx(graph))


def heaviest_component(graph, vertices, counted):
    """The most `counted` vertices in one component of the subgraph on `vertices`."""
    return max((len(part & counted) for part in nx.connected_components(graph.subgraph(vertices))), default=0)


def check_damaged_labels(scheme, graph):
    """A label that was cut short or had a bit flipped gets an answer or `BadLabel`, and no other error."""
    labels = list(scheme.encode(graph).values())
    refused = 0
    for label in sorted(labels, key=len)[-10:]:
        for place in range(1, len(label)):
            flipped = label[:place] + "10"[int(label[place])] + label[place + 1 :]
            for damaged in (label[:place], flipped):
                try:
                    assert scheme.decode(damaged, label) in (True, False)
                except BadLabel:
                    refused += 1
    assert refused
