"""The parallel priority queue's selection, against sorting."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from dactor_pdes.protocols.optimistic.selection import Selection, rank_in

times = st.floats(0, 1e300) | st.floats(0, 1) | st.sampled_from([0.0, 0.5, 1.0])
lists = st.lists(st.lists(times, max_size=30), min_size=1, max_size=6).filter(any)


@settings(max_examples=300)
@given(lists, st.integers(1, 100), st.floats(0, 10))
def test_it_finds_the_time_of_the_nth_earliest_event(lists, wanted, width):
    own = [np.sort(each) for each in lists]
    merged = np.sort(np.concatenate(own))
    selection, rounds = Selection(wanted, merged[0], merged[0] + width), 0
    while not selection.narrow([rank_in(each, selection.pivot) for each in own]):
        rounds += 1
        assert rounds < 140  # Every other round halves 64 bits.
    assert selection.high == merged[:wanted][-1]
