from statistics import mean

from sumlabel import schemes
from sumlabel.schemes._degree.planar_bounded_degree import _read
from support.schemes.checks import check_every_pair
from support.schemes.planar_graphs import grid

scheme = schemes.get("planar-bounded-degree")


def test_pointers_lead_up_down_and_across():
    fields = [_read(label) for label in check_every_pair(scheme, grid(100)).values()]
    steps = {len(head.path) - len(own.path) for own, heads in fields for head in heads}
    assert steps >= {-2, -1, 0, 1, 2}
    assert max(len(heads) for _, heads in fields) == 2


def test_the_mean_label_is_shorter_than_the_baseline():
    graph = grid(2500)
    baseline = schemes.get("orientation").encode(graph)
    assert mean(map(len, scheme.encode(graph).values())) < mean(map(len, baseline.values()))
