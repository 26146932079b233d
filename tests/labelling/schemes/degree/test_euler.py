import math

import networkx as nx
import pytest

from sumlabel import schemes
from support.schemes.checks import (
    check_every_pair,
    check_sampled_pairs,
)

euler = schemes.get("euler")


@pytest.mark.parametrize("degree", [3, 8])
@pytest.mark.parametrize(
    "check", [check_sampled_pairs, pytest.param(check_every_pair, marks=pytest.mark.long)]
)
def test_random_regular_graphs_meet_the_bound(degree, check):
    labels = check(euler, nx.random_regular_graph(degree, 256, seed=degree))
    assert max(map(len, labels.values())) == (math.ceil(degree / 2) + 1) * 8 + 5
