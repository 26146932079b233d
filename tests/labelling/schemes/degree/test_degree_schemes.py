"""What the two schemes built on an Euler orientation have in common: they take every graph."""

import pytest

from sumlabel import schemes
from support.schemes import checks as trial

pytestmark = pytest.mark.parametrize("name", ["euler", "combinatorial"])


def test_every_pair_of_the_atlas_and_of_small_trees(name):
    for graph in (*trial.atlas(), *trial.small_trees()):
        trial.check_every_pair(schemes.get(name), graph)


@pytest.mark.long
@pytest.mark.parametrize("load", [trial.airfoil, trial.california_roads, trial.brock400])
def test_real_graphs(name, load, test_data):
    trial.check_sampled_pairs(schemes.get(name), load(test_data))
