"""Event lists against heapq."""

import heapq
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dactor_pdes.kernels.core.event import HEADER_WORDS, TAG_BITS, TIMER, EventHeader
from dactor_pdes.kernels.event_lists import EVENT_LISTS as LISTS
from dactor_pdes.kernels.native.memory import Arena
from dactor_pdes.kernels.native.structs import bind

DELAYS = {
    "equal": lambda draw: 0.0,
    "exponential": lambda draw: draw.expovariate(1),
    "bimodal": lambda draw: draw.random() * 1e-6 + 1e6 * (draw.random() < 0.1),
    "every scale": lambda draw: 10 ** draw.uniform(-9, 9),
    "few times": lambda draw: float(draw.randrange(3)),
    "into the past": lambda draw: draw.uniform(-1, 1),
}


def exercise(make, delay, turns, seed):
    """`turns` are pairs: how many to push, and then how many to pop."""
    arena, draw = Arena(1 << 30), random.Random(seed)
    queue, event = make(arena.memory, HEADER_WORDS + 1), EventHeader(arena.memory.allocate(64))
    kind = type(queue)
    push, peek, pop = bind(kind.push, queue, event), bind(kind.peek, queue), bind(kind.pop, queue)
    expected, now, serial = [], 100.0, 0
    for pushes, pops in [*turns, (0, 10**9)]:
        for _ in range(pushes):
            serial += 1
            key = max(0.0, now + delay(draw)), draw.randrange(3) << 32 | draw.randrange(50), serial
            event.time, event.origin, event.stamp = key
            event[HEADER_WORDS] = -serial
            heapq.heappush(expected, key)
            push()
        for _ in range(min(pops, len(expected))):
            first, key = EventHeader(peek()), heapq.heappop(expected)
            assert (first.time, first.origin, first.stamp, first[HEADER_WORDS]) == (*key, -key[2])
            pop()
            now = key[0]
        assert queue.size == len(expected)
    assert not peek()


@pytest.mark.parametrize("name", LISTS)
@pytest.mark.parametrize("delays", DELAYS)
def test_a_large_list_keeps_order(name, delays):
    exercise(LISTS[name], DELAYS[delays], [(12_000, 100), *[(3, 3)] * 2000], seed=1)


@pytest.mark.parametrize("name", LISTS)
@settings(max_examples=40)
@given(
    st.sampled_from(sorted(DELAYS)),
    st.lists(st.tuples(st.integers(0, 200), st.integers(0, 200)), max_size=12),
    st.integers(0, 1000),
)
def test_any_mix_of_pushes_and_pops_keeps_order(name, delays, turns, seed):
    exercise(LISTS[name], DELAYS[delays], turns, seed)


def test_hybrid_removes_a_cancelled_timer_at_once():
    arena, draw = Arena(1 << 30), random.Random(1)
    queue = LISTS["hybrid"](arena.memory, HEADER_WORDS + 1)
    event, kind, times = EventHeader(arena.memory.allocate(64)), type(queue), {}
    for serial in range(1, 3000):
        times[serial] = event.time = draw.random()
        event.origin, event.stamp = serial % 7, serial << TAG_BITS | TIMER
        bind(kind.push, queue, event)()
    for serial in draw.sample(sorted(times), 2000):
        assert not bind(kind.remove_timer, queue, 7, serial)()
        assert bind(kind.remove_timer, queue, serial % 7, serial)()
        del times[serial]
    assert queue.size == len(times)
    for time in sorted(times.values()):
        assert EventHeader(bind(kind.peek, queue)()).time == time
        bind(kind.pop, queue)()
