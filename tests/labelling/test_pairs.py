"""Whatever holds the pairs, a call works or it raises."""

import uuid

import numpy
import pandas
import pytest

from sumlabel import BadRequest, SumGraph

PAIRS = [(1, 2), (1, 3), (3, 2)]
RECORDS = numpy.array(PAIRS, [("u", "i8"), ("v", "u2")])
FRAME = pandas.DataFrame(PAIRS, columns=["u", "v"], index=[9, 8, 7])

GOOD = {
    "DataFrame": FRAME,
    "DataFrame of text": FRAME.astype(str),
    "DataFrame of two integer types": FRAME.astype({"u": "int64", "v": "uint64"}),
    "DataFrame of nullable integers": FRAME.astype("Int64"),
    "DataFrame of categories": FRAME.astype("category"),
    "DataFrame with one name twice": FRAME.set_axis(["u", "u"], axis=1),
    "Series of pairs": pandas.Series(PAIRS),
    "MultiIndex": pandas.MultiIndex.from_tuples(PAIRS),
    "structured array": RECORDS,
    "record array": RECORDS.view(numpy.recarray),
    "list of records": list(RECORDS),
    "list of arrays": list(numpy.array(PAIRS)),
    "array of text": numpy.array(PAIRS).astype(str),
    "array of objects": numpy.array(PAIRS, object),
    "big-endian array": numpy.array(PAIRS, ">i4"),
}
BAD = {
    "float array": (numpy.array(PAIRS, float), "float64"),
    "float DataFrame": (FRAME.astype(float), "float64"),
    "boolean array": (numpy.array(PAIRS, bool), "bool"),
    "array of bytes": (numpy.array(PAIRS, "S1"), "S1"),
    "objects that are floats": (numpy.array(PAIRS, float).astype(object), "1.0 is not a vertex id"),
    "missing text": (pandas.DataFrame([("1", "2"), ("1", None)]), "not a vertex id"),
    "missing integer": (pandas.DataFrame([(1, 2), (1, None)], dtype="Int64"), "vertex id"),
    "masked array": (numpy.ma.masked_equal(PAIRS, 3), "masked"),
    "DataFrame of three columns": (FRAME.assign(weight=1), "has 3"),
    "records of three fields": (FRAME.to_records(), "has 3"),
    "transposed array": (numpy.array(PAIRS).T, "two columns"),
    "one column": (FRAME["u"], "two columns"),
    "dict of columns": (FRAME.to_dict("list"), "not as"),
    "text": ("12", "not as"),
}


@pytest.fixture
def path():
    graph = SumGraph()
    graph.add_many([(1, []), (2, [1]), (3, [2])])
    return graph


@pytest.mark.parametrize("pairs", GOOD.values(), ids=GOOD)
def test_two_columns_of_ids_work(path, pairs):
    assert list(path.adjacent_many(pairs)) == [True, False, True]
    added, removed = path.add_edges(pairs), path.remove_edges(pairs)
    assert (added.changed, removed.changed, added.errors + removed.errors) == (1, 3, [])


@pytest.mark.parametrize(("pairs", "message"), BAD.values(), ids=BAD)
def test_anything_else_raises(path, pairs, message):
    for call in (path.adjacent_many, path.add_edges, path.remove_edges):
        with pytest.raises(BadRequest, match=message):
            call(pairs)
    assert path.seq == 1


def test_a_uuid_is_the_vertex_of_its_text():
    one, other, graph = uuid.UUID(int=2**127 + 10), uuid.UUID(int=11), SumGraph()
    graph.add(one)
    graph.add_many([(str(other), [one]), (str(one).upper(), [])])
    assert list(graph) == [str(one), str(other), str(one).upper()]
    assert one in graph and graph.adjacent(str(one), other)
    assert graph.neighbours(other) == [str(one)]
    assert (
        graph.adjacent_many(pandas.DataFrame([(one, other)])) == graph.adjacent_many([(one, other)]) == [True]
    )
    assert graph.remove_many([one]).changed == 1
