import networkx as nx
import pytest

from sumlabel import schemes
from support.schemes.checks import check_every_pair
from support.schemes.planar_graphs import tube

short_path = schemes.get("short-path")


def test_every_pair_of_a_graph_of_many_layers():
    check_every_pair(short_path, tube(60, 3))


def test_labels_of_a_deep_and_a_shallow_graph_are_not_mixed():
    deep, shallow = short_path.encode(tube(60, 3)), short_path.encode(nx.star_graph(5))
    with pytest.raises(schemes.BadLabel, match="layers differ in width"):
        short_path.decode(deep[0], shallow[0])
