"""A handler's mistake reaches the user as one ModelError, wherever it happens."""

import math
from typing import NamedTuple

import numpy as np
import pytest
from support import pairwise, suited

import dactor_pdes as pdes
from dactor_pdes.protocols import PROTOCOLS


class Plan(NamedTuple):
    mistake: int


class Go(NamedTuple):
    pass


class Spin(NamedTuple):
    pass


class Stray(NamedTuple):
    a: int
    b: int


class Faulty(pdes.LP):
    slots: np.ndarray = np.zeros(3)

    def start(self, ctx):
        if ctx.id >= 5:
            ctx.schedule(ctx.id - 2.5, Go())

    def on_go(self, ctx, go: Go):
        mistake = ctx.params.mistake
        if mistake == 0:
            ctx.send(0, -1.0, Go())
        elif mistake == 1:
            ctx.schedule(math.nan, Go())
        elif mistake == 2:
            ctx.send(8, 1.0, Go())
        elif mistake == 3:
            ctx.send(0, 1.0, Stray(1, 2))
        elif mistake == 4:
            self.slots[ctx.id] = 1.0
        elif mistake == 5:
            raise ValueError("no fuel")
        elif mistake == 6:
            ctx.send(0, 0.05, Go())
        elif mistake == 7:
            self.slots[0] = 1 // (ctx.id - 5)
        elif mistake == 8:
            ctx.cancel(12345)
        elif mistake == 9:
            ctx.exponential(-1.0)
        elif mistake == 10:
            raise RuntimeError(f"runway {ctx.id} is shut")
        else:
            ctx.schedule(0.0, Spin())

    def on_spin(self, ctx, spin: Spin):
        ctx.schedule(0.0, Spin())


CAUSES = [
    "delay -1.0. A delay cannot be negative",
    "delay nan",
    "LP 8, an unknown target",
    "sent Stray to LP 0, but the receiver has no handler",
    "IndexError",
    "ValueError: no fuel",
    "delay 0.05, below the model's lookahead of 0.1",
    "ZeroDivisionError",
    "cancelled 12345",
    r"exponential\(mean\) needs mean >= 0",
    "RuntimeError: runway 5 is shut",
]


def faulty(mistake, jit=True):
    model = pdes.Model(0.1, Plan(mistake), jit)
    model.add(Faulty, 8)
    return model


@pytest.mark.parametrize("jit", [True, False])
@pytest.mark.parametrize("mistake", range(len(CAUSES)))
def test_the_error_names_the_lp_time_handler_and_cause(mistake, jit, where):
    with pytest.raises(
        pdes.ModelError, match=f"^Faulty 5 at time 2.5, in on_go: .*{CAUSES[mistake]}"
    ):
        pdes.run(faulty(mistake, jit), 10.0, protocol="window", processors=2, **where)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_an_endless_chain_of_zero_delays_is_stopped(protocol, where):
    with pytest.raises(pdes.ModelError, match=r"Faulty 5 at time 2.5, in on_spin: .*1,000,000"):
        pdes.run(suited(faulty(99), protocol), 10.0, protocol=protocol, processors=2, **where)


@pairwise(list(PROTOCOLS), ["mistake"], [[4], [5], [6]])
def test_every_protocol_reports_the_earliest_error(protocol, mistake, where):
    model = suited(faulty(mistake), protocol)
    with pytest.raises(pdes.ModelError) as sequential:
        pdes.run(model, 10.0, protocol="sequential")
    with pytest.raises(sequential.type) as parallel:
        pdes.run(model, 10.0, protocol=protocol, processors=4, **where)
    assert str(parallel.value) == str(sequential.value)
    assert (sequential.type is pdes.LookaheadError) == (mistake == 6)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_an_error_past_the_end_does_not_count(protocol):
    model = suited(faulty(5), protocol)
    result = pdes.run(model, 2.5, protocol=protocol, processors=2, backend="inline")
    assert (result.events, result.pending) == (0, 3)


@pytest.mark.parametrize("jit", [True, False])
@pytest.mark.parametrize(
    ("mistake", "line"),
    [
        (4, "self.slots[ctx.id] = 1.0"),
        (5, 'raise ValueError("no fuel")'),
        (7, "self.slots[0] = 1 // (ctx.id - 5)"),
        (9, "ctx.exponential(-1.0)"),
        (10, 'raise RuntimeError(f"runway {ctx.id} is shut")'),
    ],
)
def test_an_exception_shows_the_users_line(mistake, line, jit, where):
    with pytest.raises(pdes.ModelError) as raised:
        pdes.run(faulty(mistake, jit), 10.0, protocol="window", processors=2, **where)
    assert f", in on_go\n    {line}" in str(raised.value)


class RoundServer(pdes.LP):
    to: int = 0
    delay: float = 0.1

    def start(self, ctx):
        ctx.schedule(0.7, Go())

    def on_go(self, ctx, go: Go):
        ctx.send(self.to, self.delay, Spin())

    def on_spin(self, ctx, spin: Spin):
        pass


def test_the_delay_itself_is_compared_with_the_lookahead():
    assert (0.7 + 0.1) - 0.7 < 0.1
    model = pdes.Model(0.1)
    model.add(RoundServer, 2, to=[1, 0])
    assert pdes.run(model, protocol="window", processors=2, backend="inline").events == 4


@pytest.mark.parametrize(
    ("to", "delay", "message"),
    [(2, 1.0, "no link"), (1, 0.25, "below the link's lookahead of 0.5")],
)
def test_sends_must_follow_links(to, delay, message):
    model = pdes.Model()
    model.add(RoundServer, 3, to=[to, 1, 2], delay=delay)
    model.connect([0, 1], [1, 2], 0.5)
    with pytest.raises(pdes.ModelError, match=f"RoundServer 0 at time 0.7, in on_go: .*{message}"):
        pdes.run(model, protocol="sequential")


class Breeder(pdes.LP):
    def start(self, ctx):
        ctx.schedule(1.0, Go())

    def on_go(self, ctx, go: Go):
        for _ in range(3):
            ctx.send(ctx.randrange(ctx.lps), 1.0 + ctx.random(), Go())


# With every LP at the border, the synchronous form would take a superstep for each event.
@pytest.mark.parametrize("protocol", [name for name in PROTOCOLS if name != "border-zone-sync"])
def test_events_that_multiply_stop_at_the_memory_limit(protocol, where):
    model = pdes.Model(1.0)
    model.add(Breeder, 4)
    suited(model, protocol)
    with pytest.raises(MemoryError, match=r"ran out of memory .* limit is 20\.0 MB"):
        pdes.run(model, protocol=protocol, processors=2, memory_limit="20MB", **where)
