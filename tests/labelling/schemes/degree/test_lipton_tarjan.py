import math
import random

import networkx as nx

from sumlabel.schemes._degree.lipton_tarjan import planar_separator
from support.schemes.planar_graphs import heaviest_component, planar_shapes, rotation_of


def test_few_vertices_halve_any_piece():
    rng = random.Random(0)
    for graph in planar_shapes(400, seed=0).values():
        rotation = rotation_of(graph)
        for kept in (400, 380, 300):
            piece = max(nx.connected_components(graph.subgraph(rng.sample(range(400), kept))), key=len)
            for counted in (piece, set(sorted(piece)[:30]), {max(piece)}):
                cut = planar_separator(rotation, piece, counted)
                assert cut <= piece
                assert len(cut) <= 2 * math.sqrt(2 * len(piece))
                assert heaviest_component(graph, piece - cut, counted) <= len(counted) / 2


def test_paths_take_over_where_the_layers_are_wide():
    wheel = nx.wheel_graph(1000)
    assert len(planar_separator(rotation_of(wheel), set(wheel), set(wheel))) <= 6
