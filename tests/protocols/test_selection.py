"""The parallel priority queue's selection, against sorting."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from dactor_pdes.kernels.native.memory import Arena
from dactor_pdes.kernels.time_warp.ranking import RankReport
from dactor_pdes.protocols.optimistic.selection import Selection

times = st.floats(0, 1e300) | st.floats(0, 1) | st.sampled_from([0.0, 0.5, 1.0])
lists = st.lists(st.lists(times, max_size=30), min_size=1, max_size=6).filter(any)


@settings(max_examples=300)
@given(lists, st.integers(1, 100), st.floats(0, 10))
def test_it_finds_the_time_of_the_nth_earliest_event(lists, wanted, width):
    merged, arena, rounds = np.sort(np.concatenate(lists)), Arena(10**6), 0

    def ranks(pivot):
        below, above = merged[merged <= pivot], merged[merged > pivot]
        ends = {"last_ranked": below.max(initial=0), "next_ranked": above.min(initial=np.inf)}
        return RankReport.new(arena.memory, ranked=len(below), **ends)

    selection = Selection.new(arena.memory)
    selection.begin(wanted, merged[0], merged[0] + width)
    while not selection.narrow(ranks(selection.pivot)):
        rounds += 1
        assert rounds < 140  # Every other round halves 64 bits.
    assert selection.high == merged[:wanted][-1]
