"""What defines each protocol, on cases small enough to work out on paper."""

from math import inf
from typing import NamedTuple

import numpy as np
import pytest

import dactor_pdes as pdes
from dactor_pdes.protocols import PROTOCOLS

INLINE = {"backend": "inline", "processors": 2, "placement": "blocks"}
RAN = []


class Tick(NamedTuple):
    pass


class Metronome(pdes.LP):
    first: float = inf
    period: float = inf

    def start(self, ctx):
        if self.first < inf:
            ctx.schedule(self.first, Tick())

    def on_tick(self, ctx, tick: Tick):
        RAN.append((ctx.id, ctx.now))
        ctx.schedule(self.period, Tick())


def counts(protocol, until, links, period=1.0, **options):
    """Supersteps and null messages, when LP 0 alone ticks, from 0.5 on. Each link takes 1."""
    lps, model = np.max(links) + 1, pdes.Model(jit=False)
    model.add(Metronome, lps, first=np.where(np.arange(lps), inf, 0.5), period=period)
    model.connect(*np.transpose(links), 1.0)
    result = pdes.run(model, until, protocol=protocol, **INLINE, **options)
    assert result.events == np.ceil((until - 0.5) / period)
    return result.supersteps, result.null_messages


def ring(lps):
    return [(lp, (lp + 1) % lps) for lp in range(lps)]


def test_only_null_messages_creep_through_an_idle_stretch():
    def idle(protocol):
        return counts(protocol, 21.0, ring(2), period=20.0)

    # GVT leaps from the tick at 0.5 to that at 20.5.
    assert idle("window") == idle("deadlock-recovery") == (2, 0)
    # One superstep sends the first clocks, and 21 raise them by 1, on both links.
    assert idle("null-messages") == (22, 44)


def test_pulling_sends_nothing_to_an_lp_that_waits_for_nothing():
    # LP 0 hears from nobody, so only its lead bounds it: 1, 2, 4 and 8 ticks.
    assert counts("null-messages", 10.0, [(0, 1)]) == (4, 4)
    assert counts("null-messages-pull", 10.0, [(0, 1)]) == (4, 0)


def test_a_pulled_clock_costs_a_query_and_an_answer():
    # After the first tick, each of the other nine waits for both.
    assert counts("null-messages-pull", 10.0, ring(2)) == (1 + 2 * 9, 1 + 2 * 9)


@pytest.mark.parametrize(
    ("protocol", "supersteps"),
    [
        ("window", 60),  # one link's worth at a time
        ("null-messages", 60),  # A clock goes round in six supersteps, and gains six.
        ("deadlock-recovery", 60),  # No link carries an event, so only GVT moves the clocks.
        ("distance", 1 + 30),  # From LP 0's processor and back is two links.
        ("shortest-paths", 2 + 20),  # A clock goes round in two supersteps.
    ],
)
def test_sixty_ticks_on_a_ring_of_six(protocol, supersteps):
    assert counts(protocol, 60.0, ring(6))[0] == supersteps


def test_bounded_lag_runs_a_lag_at_a_time_and_tells_only_those_within_it():
    # The other processor is three links from LP 0.
    assert counts("bounded-lag", 60.0, ring(6), lag=2.0) == (1 + 30, 0)
    supersteps, told = counts("bounded-lag", 60.0, ring(6), lag=4.0)
    assert supersteps == told == 2 + 15


@pytest.mark.parametrize(
    "protocol", ["distance", "bounded-lag", "null-messages", "deadlock-recovery", "shortest-paths"]
)
def test_a_link_protocol_says_when_it_has_no_links(protocol):
    model = pdes.Model(lookahead=1.0, jit=False)
    model.add(Metronome, 2, first=0.5, period=1.0)
    result = pdes.run(model, 10.0, protocol=protocol, **INLINE)
    assert result.supersteps == 10
    assert "without links it comes to window" in result.protocol_reason


def three_events_in_a_span_of_two(self, order):
    self.oracle.span = 2.0
    order.least_events = order.most_events = 3


@pytest.mark.parametrize(
    ("protocol", "expected"),
    [
        # Three events a superstep, up to GVT + 4.2, which is three times 0.7 spans.
        ("time-warp", [0.75, 0.75, 0.75, 1.5, 1.5, 3.0, 3.75, 4.5]),
        # Up to GVT + 2.
        ("moving-window", [0.75, 0.75, 2.25, 3.0, 3.75, 5.25, 6.0, 6.75]),
        # Up to 3.25, which is passed after five supersteps; then 6.5, and 9.75.
        ("bounded-time-warp", [0.75, 0.75, 0.75, 4.0, 4.0, 4.0, 7.25, 7.25]),
        # Never more than three above GVT.
        ("speedes-time-warp", [0.75, 0.75, 0.75, 2.25, 3.0, 3.75, 5.25, 6.0]),
    ],
)
def test_what_limits_optimism(protocol, expected, monkeypatch):
    """LP 0 ticks four times in a unit, so GVT is 0.25, 1, 1.75 and so on. LP 1 ticks at 1.125,
    2.125 and so on: how far has LP 0 come by each?"""
    body = {"limit_events": three_events_in_a_span_of_two, "__module__": __name__}
    monkeypatch.setitem(
        PROTOCOLS,
        protocol,
        type(f"Pinned{PROTOCOLS[protocol].__name__}", (PROTOCOLS[protocol],), body),
    )
    model = pdes.Model(jit=False)
    model.add(Metronome, 2, first=np.array([0.25, 1.125]), period=np.array([0.25, 1.0]))
    RAN.clear()
    pdes.run(model, 9.0, protocol=protocol, **INLINE)
    # Inline processors take turns, so the fast LP's last tick dates each of the slow one's.
    seen = [max(time for lp, time in RAN[:at] if not lp) for at, (lp, _) in enumerate(RAN) if lp]
    assert seen == expected


def five_at_a_time(self, reports):
    return 5


def test_both_global_queues_extract_the_five_earliest_but_the_tree_plays_matches(monkeypatch):
    times, supersteps = np.random.default_rng(1).permutation(40) + 1.0, {}
    for name in "global-queue", "global-queue-tree":
        body = {"wanted": five_at_a_time, "__module__": __name__}
        pinned = type(f"Five{PROTOCOLS[name].__name__}", (PROTOCOLS[name],), body)
        monkeypatch.setitem(PROTOCOLS, name, pinned)
        model = pdes.Model(jit=False)
        model.add(Metronome, 40, first=times, period=100.0)
        RAN.clear()
        supersteps[name] = pdes.run(model, 41.0, protocol=name, **INLINE).supersteps
        # Of each five, the first processor's run first.
        order = sorted(
            enumerate(times), key=lambda each: ((each[1] - 1) // 5, each[0] >= 20, each[1])
        )
        assert order == RAN
    # The tree has eight leaves, and so three selections for each extraction, after it is built.
    assert supersteps["global-queue-tree"] > 3 * supersteps["global-queue"] >= 3 * 2 * 8
