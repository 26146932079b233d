"""The product structure of a planar graph: a subgraph of H ⊠ P ⊠ K₃, where H has treewidth at most 3.

The theorem is from "Planar graphs have bounded queue-number" by Dujmović, Joret, Micek, Morin, Ueckerdt
and Wood. The vertices of H are tripods, each made of up to three upward paths in a breadth-first tree,
and those of the path P are the tree's layers.
"""

from collections import Counter
from typing import NamedTuple

from .._bisection import components
from .._graph import NONE, Adjacency
from .._triangulation import Cotree, Triangulation, darts

LEGS = 3


class Product(NamedTuple):
    """Where each vertex lies. No two share a tripod, a layer and a slot.

    An edge joins equal or consecutive layers, and equal tripods or a tripod and one of its `parents`.
    A tripod's parents are earlier tripods, and form a clique of H. In a planar graph's own product there
    are at most three, and a slot is below `LEGS`. In a caller's, any vertex of H counts as a tripod.
    """

    tripod: list[int]
    layer: list[int]
    slot: list[int]
    parents: Adjacency


def product_structure(rotation: Adjacency) -> Product:
    """Decompose a plane graph, connected or not. Takes O(n log n).

    The layers number at most one more than the largest diameter of a component.
    """
    size = len(rotation)
    # A new root, joined to one vertex of each component, keeps the graph plane.
    anchors = [min(component) for component in components(rotation, set(range(size)))]
    rooted = [*rotation, anchors]
    for anchor in anchors:
        rooted[anchor] = [*rotation[anchor], size]
    plane = Triangulation(rooted, root=size)
    partition = _Partition(plane)
    tripods = partition.tripod[:size]
    layers = [layer - 1 for layer in plane.layer[:size]]
    return Product(tripods, layers, slots_in(tripods, layers), partition.parents)


def slots_in(tripods: list[int], layers: list[int]) -> list[int]:
    """Number the vertices that share a tripod and a layer."""
    taken: Counter[tuple[int, int]] = Counter()
    slots = []
    for cell in zip(tripods, layers, strict=True):
        slots.append(taken[cell])
        taken[cell] += 1
    return slots


class _Region(NamedTuple):
    """A subtree of the cotree, fenced in by at most three tripods, each along one stretch of the fence.

    Its darts are sides of its own faces. The `portals` are those where the fence passes from one tripod to
    the next, and `entry` is any on the fence.
    """

    entry: int
    portals: list[int]


class _Partition:
    """Takes one face out of a region, grows a tripod from its corners, and goes on with what is left.

    With three tripods on the fence the face must be Sperner's: its corners lead up to all three, so that
    each remaining region touches only two of them and the new one. The edges whose ends lead to different
    tripods form three cotree paths from the portals to that face. So it is the portals' median, and no
    region is ever searched.
    """

    def __init__(self, plane: Triangulation) -> None:
        self._plane = plane
        self._cotree = Cotree(plane)
        self._taken = [False] * len(self._cotree.order)
        self.tripod = [NONE] * len(plane.layer)
        self.tripod[plane.root] = 0
        self.parents: Adjacency = [[]]
        pending = [_Region(plane.tail.index(plane.root), [])]
        while pending:
            pending += self._split(pending.pop())

    def _split(self, region: _Region) -> list[_Region]:
        plane = self._plane
        fence = region.portals or [region.entry]
        faces = [dart // 3 for dart in fence]
        face = self._cotree.median(*faces) if len(faces) == 3 else faces[0]
        self._taken[face] = True
        feet = self._grow(face, parents=sorted({self.tripod[plane.tail[dart]] for dart in fence}))
        beyond = {
            side: _Region(plane.twin[side], [])
            for side in darts(face)
            if not plane.in_tree(side) and not self._taken[plane.twin[side] // 3]
        }
        new_fence = [*feet, *(plane.twin[foot] for foot in feet), *(entry for entry, _ in beyond.values())]
        for dart in region.portals + new_fence:
            if dart // 3 != face and self.tripod[plane.tail[dart]] != self.tripod[plane.head(dart)]:
                beyond[self._cotree.towards(face, dart // 3)].portals.append(dart)
        return list(beyond.values())

    def _grow(self, face: int, parents: list[int]) -> list[int]:
        """Make a tripod of the free vertices above the face's corners. Returns the dart out of each leg."""
        plane, new = self._plane, len(self.parents)
        feet = []
        for side in darts(face):
            vertex, foot = plane.tail[side], NONE
            while self.tripod[vertex] == NONE:
                self.tripod[vertex] = new
                foot = plane.up[vertex]
                vertex = plane.head(foot)
            if foot != NONE:
                feet.append(foot)
        if feet:
            self.parents.append(parents)
        return feet
