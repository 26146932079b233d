import random

import pytest

from sumlabel._kernel.table import IntSet


@pytest.mark.parametrize(
    "values", [range(1, 60_000), range(2**64 - 2**56, 2**64, 2**40)], ids=["dense", "strided"]
)
def test_the_set_agrees_with_pythons_as_it_grows_and_shrinks(values):
    chooser, ours, model = random.Random(0), IntSet(), set()
    for share_added in (0.95, 0.2, 0.8):
        for value in chooser.choices(values, k=100_000):
            assert (value in ours) == (value in model)
            if chooser.random() < share_added:
                assert ours.add(value) == (value not in model)
                model.add(value)
            else:
                assert ours.discard(value) == (value in model)
                model.discard(value)
        assert (len(ours), sorted(ours)) == (len(model), sorted(model))
    ours.clear()
    assert (len(ours), list(ours), min(model) in ours) == (0, [], False)


def test_zero_is_never_a_member():
    numbers = IntSet()
    assert 0 not in numbers
    assert not numbers.discard(0)
    with pytest.raises(ValueError, match="positive"):
        numbers.add(0)
