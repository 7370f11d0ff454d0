"""Generated handlers do the same compiled and as Python. `differential.py` is the long run."""

import collections

import differential
import pytest

HANDLERS = 16  # in each part


@pytest.mark.parametrize("first", range(0, 3 * HANDLERS, HANDLERS))
def test_generated_handlers_agree_in_both_modes(first):
    counts = collections.Counter()
    for seed in range(first, first + HANDLERS):
        difference = differential.compare(seed, counts)
        assert difference is None, difference
    assert counts["same value"] > HANDLERS * differential.INPUTS / 3
    assert counts["same error"] > 0
