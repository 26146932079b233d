"""Planar separators, after Lipton and Tarjan's "A separator theorem for planar graphs"."""

from collections.abc import Iterable
from itertools import accumulate

from .._graph import Adjacency
from .._triangulation import Cotree, Triangulation, darts


def planar_separator(rotation: Adjacency, piece: set[int], counted: set[int]) -> set[int]:
    """O(√p) of a connected piece's p vertices, that leave at most half of `counted` in any component.

    The median layer of a breadth-first search halves the piece, and serves if it is small. Otherwise three
    paths to the root halve it. Of those only the part between two small layers is needed, one on each side
    of the median. Takes O(p log p) at bounded degree.
    """
    layers = _layers(rotation, piece, min(piece))
    # From a vertex on the rim there are more layers, and so they are thinner.
    root = layers[-1][0]
    layers = _layers(rotation, piece, root)
    median = layers[_median(layers, counted)]
    if len(median) ** 2 <= len(piece):
        return set(median)
    vertices = sorted(piece)
    number = {vertex: place for place, vertex in enumerate(vertices)}
    induced = [[number[other] for other in rotation[vertex] if other in piece] for vertex in vertices]
    plane = Triangulation(induced, number[root])
    cut = _layers_and_paths(plane, len(vertices), {number[vertex] for vertex in piece & counted})
    return min(set(median), {vertices[place] for place in cut}, key=len)


def _layers(neighbours: Adjacency, piece: set[int], root: int) -> list[list[int]]:
    unseen = piece - {root}
    layers = [[root]]
    while unseen:
        layer = {other for vertex in layers[-1] for other in neighbours[vertex] if other in unseen}
        unseen -= layer
        layers.append(sorted(layer))
    return layers


def _median(layers: list[list[int]], counted: set[int]) -> int:
    running = list(accumulate(len(counted.intersection(layer)) for layer in layers))
    return next(place for place, weight in enumerate(running) if 2 * weight > running[-1])


def _layers_and_paths(plane: Triangulation, size: int, counted: set[int]) -> set[int]:
    """A separator among the vertices below `size`, which are those that triangulating did not add."""
    on_paths = {
        vertex
        for dart in darts(_central_face(plane, counted))
        for vertex in plane.ancestors(plane.tail[dart])
    }
    layers: list[list[int]] = [[] for _ in range(max(plane.layer) + 1)]
    for vertex in range(size):
        layers[plane.layer[vertex]].append(vertex)
    median = _median(layers, counted)
    return _cheapest_end(layers[median::-1], on_paths) | _cheapest_end(layers[median + 1 :], on_paths)


def _central_face(plane: Triangulation, counted: set[int]) -> int:
    """A face such that no fundamental cycle of its sides cuts off more than half of the counted vertices."""
    cotree = Cotree(plane)
    weights = [0] * len(cotree.order)
    some_dart = {vertex: dart for dart, vertex in enumerate(plane.tail)}
    for vertex in counted:
        weights[some_dart[vertex] // 3] += 1
    totals = cotree.totals(weights)
    return next(face for face in reversed(cotree.order) if 2 * totals[face] > len(counted))


def _cheapest_end(layers: Iterable[list[int]], on_paths: set[int]) -> set[int]:
    """Follow the paths through the layers, then stop with one whole layer, wherever that costs least."""
    followed: list[int] = []
    options = []
    for layer in (*layers, []):
        options.append((len(followed), layer))
        followed += on_paths.intersection(layer)
    length, layer = min(options, key=lambda option: option[0] + len(option[1]))
    return {*followed[:length], *layer}
