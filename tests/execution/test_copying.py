"""A copy of a column shares nothing that can change, and keeps what its values share."""

import types

import pytest

from dactor_pdes.execution import copying


@pytest.mark.parametrize("others", [0, 30_000])
def test_long_lists_are_copied_and_stay_shared_within_the_copy(others):
    log, nested = [(n, "arrived") for n in range(100)], [(n, []) for n in range(100)]
    given = types.SimpleNamespace(log=log, again=log, nested=nested, rest={*range(others)})
    (made,) = copying.copy_column([given])
    assert made == given
    assert made.log is made.again is not log
    assert made.nested[0][1] is not nested[0][1]
    assert (made.log[0] is log[0]) == (not others)  # The quick way keeps the very tuples.
