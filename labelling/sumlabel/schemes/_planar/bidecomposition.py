"""Bidecompositions: binary trees of clusters in which every edge joins an ancestor to a descendant."""

import math

from .._addresses import Address
from .._bisection import Quota, bisect
from .._elimination import Elimination

_LEAF_SIZE = 8


def bidecompose(elimination: Elimination, shallow: set[int]) -> list[Address]:
    """Place each vertex of a chordal graph of width k (Lemma 5 of Bonamy, Gavoille and Pilipczuk).

    A side gets at most 1/2 + 1/log n of the vertices, and of the `shallow` ones. So the depth is
    log n + O(1), and log |shallow| + O(1) for those. A cluster has O(k log² n) vertices at worst, where the
    paper has O(k log n): see `bisect`. A slot still takes log k + O(log log n) bits.
    """
    count = len(elimination.order)
    share = 1 / 2 + 1 / max(8, math.log2(count + 1))
    addresses = [Address("", 0)] * count
    pending = [("", set(range(count)))]
    while pending:
        path, cluster = pending.pop()
        if len(cluster) > _LEAF_SIZE:
            quotas = [Quota(members, share * len(members)) for members in (cluster, cluster & shallow)]
            left, cluster, right = bisect(elimination.neighbours, cluster, quotas, elimination.separator)
            pending += [(path + "0", left), (path + "1", right)]
        for slot, vertex in enumerate(sorted(cluster)):
            addresses[vertex] = Address(path, slot)
    return addresses
