"""Real SimPy within LPs, against SimPy alone."""

import itertools
import os
import random
import signal
import warnings
from typing import NamedTuple

import distributed
import fat_tree
import numpy as np
import pytest
import simpy
import treatment_centre
from hypothesis import given, settings
from hypothesis import strategies as st
from support import pairwise
from treat_sim.model import Scenario, single_run

import dactor_pdes as pdes
from dactor_pdes.execution.simpy.packing import pack, unpack
from dactor_pdes.protocols import PROTOCOLS

CONSERVATIVE = [
    name for name, each in PROTOCOLS.items() if each.is_conservative and name != "sequential"
]
UNTIL = 80  # for the ring of sites


class Bank:
    """Ordinary SimPy, which seeds and uses both global generators."""

    def __init__(self, env):
        random.seed(7)
        np.random.seed(8)
        self.env, self.desk, self.waits = env, simpy.Resource(env, 2), []
        env.process(self.arrive())

    def arrive(self):
        while True:
            yield self.env.timeout(random.expovariate(1.0))
            self.env.process(self.customer())

    def customer(self):
        came = self.env.now
        with self.desk.request() as turn:
            yield turn
            self.waits.append(self.env.now - came)
            yield self.env.timeout(abs(np.random.normal(1.5)) + abs(random.gauss(0, 0.1)))

    def figures(self):
        return {"served": len(self.waits), "waited": sum(self.waits), "now": self.env.now}


class Branch(pdes.SimPyLP):
    def start(self, ctx):
        self.bank = Bank(self.env)

    def report(self):
        return self.bank.figures()


def model_of(cls, count=1, lookahead=1.0, **fields):
    model = pdes.Model(lookahead=lookahead, jit=False)
    model.add(cls, count, **fields)
    return model


@pytest.mark.parametrize("count", [1, 3])
def test_each_lp_gives_simpys_own_results_and_leaves_the_callers_generators(count):
    bank = Bank(env := simpy.Environment())
    env.run(500)
    before = random.getstate(), np.random.get_state()[1].tolist()
    with warnings.catch_warnings(action="error"):
        result = pdes.run(model_of(Branch, count), 500)
    assert result.states(Branch).to_dict("records") == [bank.figures()] * count
    assert (random.getstate(), np.random.get_state()[1].tolist()) == before


class Crate(NamedTuple):
    load: int


class Alarm(NamedTuple):
    pass


class Seen(NamedTuple):
    what: str
    value: float


class Site(pdes.SimPyLP):
    """Whole-number times, so that messages tie with its own events."""

    alarms: int = 0

    def start(self, ctx):
        self._dock, self._timer, self._log = simpy.Store(self.env), 0, []
        self._out, self._next = self.sender(ctx.id), (ctx.id + 1) % ctx.lps
        for process in (self.make(ctx), self.unload(ctx), self.listen(ctx)):
            self.env.process(process)

    def make(self, ctx):
        for load in itertools.count():
            yield self.env.timeout(random.randint(0, 3))
            self.note(ctx, "made", np.random.randint(100))
            if load % 3 == 0:
                ctx.send(self._next, 2 + ctx.randrange(2), Crate(load))
            elif load % 3 == 1:
                yield self._out.put({"load": load})
            else:
                ctx.cancel(self._timer)
                self._timer = ctx.schedule(random.randint(0, 6), Alarm())

    def unload(self, ctx):
        while True:
            self.note(ctx, "unloaded", (yield self._dock.get()))
            yield self.env.timeout(1)

    def listen(self, ctx):
        store = self.receiver(ctx.id - 1 if ctx.id else ctx.lps - 2)
        while True:
            self.note(ctx, "heard", (yield store.get())["load"])

    def on_crate(self, ctx, crate: Crate):
        self.note(ctx, "crate", random.random())
        self._dock.put(crate.load)

    def on_alarm(self, ctx, alarm: Alarm):
        self.alarms += 1
        self.env.timeout(0).callbacks.append(lambda _: self.note(ctx, "alarm", 0))

    def note(self, ctx, what, value):
        assert ctx.now == self.env.now
        self._log.append((ctx.now, what, value))
        ctx.emit(Seen(what, value))

    def report(self):
        return {"log": self._log}


class Relay(pdes.LP):
    """An ordinary LP with a process, among them."""

    def on_crate(self, ctx, crate: Crate):
        ctx.process(self.pass_on(ctx, crate))

    def pass_on(self, ctx, crate):
        yield ctx.timeout(random.randint(0, 2))
        ctx.send(0, 2.0, crate)


def ring(sites=4):
    model = model_of(Site, sites, lookahead=2.0)
    model.add(Relay)
    for site in range(sites):
        model.channel(site, site, (site + 1) % sites, 2.0 + site)
    model.connect(range(sites + 1), [*range(1, sites + 1), 0], 2.0)
    return model


def outcome(result):
    tables = result.states(Site), result.records(Seen)
    return result.digest, result.events, result.pending, *(each.to_dict("list") for each in tables)


@pytest.fixture(scope="module")
def expected():
    return outcome(pdes.run(ring(), UNTIL, seed=3))


@pairwise(["auto", *CONSERVATIVE], ["processors"], [[2], [5]])
def test_every_conservative_protocol_gives_one_answer(protocol, processors, where, expected):
    result = pdes.run(ring(), UNTIL, seed=3, protocol=protocol, processors=processors, **where)
    assert (outcome(result), result.rolled_back, result.processors) == (expected, 0, processors)
    assert PROTOCOLS[result.protocol].is_conservative


@settings(max_examples=12)
@given(
    st.lists(st.integers(0, 2 * UNTIL), max_size=8),
    st.lists(st.integers(0, 2), min_size=5, max_size=5),
    st.booleans(),
)
def test_stops_queries_monitors_and_placement_change_nothing(expected, stops, owners, is_watched):
    with pdes.Simulation(
        ring(), seed=3, backend="inline", placement=owners, trace=True
    ) as simulation:
        monitor = simulation.monitor([0, 1, 2, 3]) if is_watched else None
        for stop in sorted(stops):
            simulation.advance(stop / 2)
            assert all(time < stop / 2 for time, *_ in simulation.query(1).state["log"])
        simulation.advance(UNTIL)
        assert outcome(result := simulation.result()) == expected
        assert not result.trace().event.str.contains("SimPyWake").any()
        del monitor


class Tie(pdes.SimPyLP):
    def start(self, ctx):
        self._order = []
        self.env.timeout(0.7).callbacks.append(lambda _: self.own(ctx))
        ctx.send(1 - ctx.id, 0.7, Crate(1))

    def own(self, ctx):
        self._order.append("own")
        ctx.schedule(0, Crate(0))
        self.env.timeout(0).callbacks.append(lambda _: self._order.append("own again"))

    def on_crate(self, ctx, crate: Crate):
        self._order.append((crate.load, self.env.now))

    def report(self):
        return {"order": self._order}


def test_a_message_comes_before_own_events_unless_it_had_no_delay():
    result = pdes.run(model_of(Tie, 2, lookahead=0.5))
    assert result.states(Tie).order[0] == [(1, 0.7), "own", "own again", (0, 0.7)]
    assert result.stop_reason == "drained"


class Burst(pdes.SimPyLP):
    """LPs 1 and 2 each put two items for time 3, and send an event for it; LP 0 listens."""

    def start(self, ctx):
        self._order = []
        if ctx.id:
            self.env.timeout(ctx.id % 2).callbacks.append(lambda _: self.speak(ctx))
        else:
            self.env.timeout(3).callbacks.append(lambda _: self.look("own"))

    def speak(self, ctx):
        item = [ctx.id]
        for _ in range(2):
            self.sender(ctx.id).put(item)
            item.append("again")  # The copy has been made.
        ctx.send_at(0, 3, Crate(ctx.id))

    def on_crate(self, ctx, crate: Crate):
        self.look(crate.load)

    def look(self, why):
        self._order.append((why, [*self.receiver(1).items, *self.receiver(2).items]))

    def report(self):
        return {"order": self._order}


@pytest.mark.parametrize("processors", [1, 2, 3])
def test_items_come_after_the_events_of_their_time_and_count_one_each(processors):
    model, options = model_of(Burst, 3), {"backend": "inline", "processors": processors}
    model.channel(1, 1, 0, 2.0)
    model.channel(2, 2, 0, 3.0)
    early, result = pdes.run(model, 2.0, **options), pdes.run(model, **options)
    items = [[1], [1, "again"], [2], [2, "again"]]
    assert result.states(Burst).order[0] == [(1, []), (2, []), ("own", items)]
    assert early.pending == 4 + 2 + 1  # the items, the events, and LP 0's timeout
    assert result.events - early.events == 4 + 2 + 1 + 4  # and the stores' own


class Plain:
    def __init__(self, **attributes):
        vars(self).update(attributes)


class Slotted(Plain):
    __slots__ = ("slot",)


class Forgetful(Plain):
    def __getstate__(self):
        return {"kept": self.kept}


def test_an_item_is_copied_as_pickle_would():
    shared, ring, slotted = [1], Plain(), Slotted(other=2)
    ring.peers, slotted.slot = [Plain(back=ring)], 1
    assert pack(Plain(one=shared, two=shared))[0]
    twins, ring, slotted, forgetful, error, number = (
        unpack(*pack(each))
        for each in (
            Plain(one=shared, two=shared),
            ring,
            slotted,
            Forgetful(kept=1, lost=2),
            KeyError("key"),
            np.float32(2),
        )
    )
    assert (type(twins), vars(twins)) == (Plain, {"one": [1], "two": [1]})
    assert twins.one is twins.two is not shared
    assert ring.peers[0].back is ring
    assert (slotted.slot, slotted.other, vars(forgetful)) == (1, 2, {"kept": 1})
    assert (error.args, type(number)) == (("key",), np.float32)


def test_commands_are_replayed(expected):
    with pdes.Simulation(ring(), seed=3, backend="inline", processors=2) as simulation:
        simulation.advance(25)
        simulation.command(2, Crate(-1), at=30)
        simulation.advance(UNTIL)
        result = simulation.result()
    assert (30, "unloaded", -1) in result.states(Site).log[2] or -1 in result.records(
        Seen
    ).value.values
    assert (
        outcome(pdes.run(ring(), UNTIL, seed=3, commands=result.commands()))
        == outcome(result)
        != expected
    )


def test_a_killed_worker_is_made_up_for_by_running_again(expected):
    with (
        distributed.Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client,
        pdes.Simulation(ring(), seed=3, client=client, exchange="sockets") as simulation,
    ):
        simulation.advance(UNTIL / 2)
        os.kill(next(iter(client.run(os.getpid).values())), signal.SIGKILL)
        with pytest.warns(RuntimeWarning, match="goes back to its start"):
            simulation.advance(UNTIL)
        assert (outcome(result := simulation.result()), result.recoveries) == (expected, 1)


@pytest.mark.parametrize(
    "options",
    [
        {"protocol": "time-warp"},
        {"protocol": "border-zone"},
        {"event_limit": 9},
        {"checkpoint": "unused"},
        {"resume": "unused"},
        {"rebalance": True},
        {"on_failure": "drop"},
    ],
    ids=str,
)
def test_what_needs_a_copy_is_refused_before_the_run(options):
    with pytest.raises(ValueError, match=r"Python cannot copy.*compiled processes"):
        pdes.Simulation(ring(), **options)


def test_other_refusals_name_their_cause(tmp_path):
    with pytest.raises(ValueError, match=r"needs Model\(jit=False\)"):
        pdes.Model().add(Branch)
    with pytest.raises(ValueError, match="LP 4 is not one"):
        ring().channel("new", 0, 4, 3.0)
    with pytest.raises(ValueError, match="at least the model's lookahead"):
        ring().channel("new", 0, 1, 1.0)
    with pytest.raises(pdes.ModelError, match="Unknown channel"):
        pdes.run(model_of(Site, 2), 1)
    with pdes.Simulation(ring()) as simulation:
        with pytest.raises(ValueError, match="Python cannot copy"):
            simulation.checkpoint(tmp_path)
        simulation.advance(1)


class Failing(pdes.SimPyLP):
    at: float = 0.0
    sends: bool = False

    def start(self, ctx):
        self.env.process(self.work(ctx))

    def work(self, ctx):
        yield self.env.timeout(self.at)
        if self.sends:
            ctx.send(1 - ctx.id, 0.5, Crate(0))
        self.divide()

    def divide(self):
        return 1 / 0


@pytest.mark.parametrize("processors", [1, 2])
def test_the_earliest_failure_shows_the_users_lines(processors):
    options = {"backend": "inline", "processors": processors}
    with pytest.raises(
        pdes.ModelError, match=r"(?s)Failing 1 at time 3.0.*ZeroDivision.*in work.*in divide"
    ) as caught:
        pdes.run(model_of(Failing, 2, 10.0, at=[5.0, 3.0]), **options)
    assert "simpy/" not in str(caught.value)
    with pytest.raises(pdes.LookaheadError, match=r"Failing 1 at time 3.0.*delay 0.5"):
        pdes.run(model_of(Failing, 2, 10.0, at=[5.0, 3.0], sends=True), **options)


NUMBERS = []


class Sharing(pdes.SimPyLP):
    number: int = 0
    shares: bool = True

    def start(self, ctx):
        self.env.timeout(1)
        if self.shares:
            NUMBERS.append(ctx.id)
            self.number = len(NUMBERS)


def test_check_mode_finds_a_shared_global():
    with pytest.raises(
        pdes.ModelError, match=r"'number' in the states of Sharing differs.*NUMBERS"
    ):
        pdes.run(model_of(Sharing, 2), 5, check=True)
    assert pdes.run(model_of(Sharing, 2, shares=False), 5, check=True).events == 2


@pytest.mark.parametrize("parts", [2, 4])
def test_a_fat_tree_gives_the_same_packets_and_delays_whole_and_split(parts, client):
    sinks = fat_tree.build_network(env := simpy.Environment(), fat_tree.draw_plan(4, 32, 1), 0)
    env.run(0.1)
    whole = fat_tree.measure(sinks)
    result = pdes.run(fat_tree.build(4, 32, parts), 0.1, client=client, exchange="sockets")
    states = result.states(fat_tree.Part)
    packets, delay = ({k: v for each in states[name] for k, v in each.items()} for name in whole)
    assert (packets, result.exchange) == (whole["packets"], "sockets")
    assert delay == pytest.approx(whole["delay"], rel=1e-12)  # A Wire subtracts and adds times.
    assert sum(packets.values()) > 2000


def test_treat_sim_gives_its_own_figures_seed_for_seed():
    until = treatment_centre.UNTIL
    sweep = pdes.sweep(treatment_centre, {"examination_rooms": [3, 4]}, until=until, replications=3)
    assert sweep.runs.random_number_set.nunique() == 6
    for _, run in sweep.runs.iterrows():
        alone = single_run(
            Scenario(n_exam=int(run.examination_rooms)), until, int(run.random_number_set)
        )
        assert run[alone.columns].tolist() == alone.iloc[0].tolist()


class Late(pdes.SimPyLP):
    """It opens at `opens`, and passes each item on a moment after it has taken it."""

    opens: float = 0.0

    def start(self, ctx):
        self.env, self._seen = simpy.Environment(initial_time=self.opens), []
        self.env.process(self.work(self.receiver(ctx.id), self.sender(1 - ctx.id)))

    def work(self, near, far):
        far.put(self.env.now)
        while True:
            item = yield near.get()
            self._seen.append([self.env.now, item])
            yield self.env.timeout(1)
            far.put(item)

    def on_crate(self, ctx, crate: Crate):
        pass

    def report(self):
        return {"seen": self._seen}


def late_pair(*opens):
    model = pdes.Model(jit=False)
    model.add(Late, 2, opens=list(opens))
    model.channel(1, 0, 1, delay=2.0)
    model.channel(0, 1, 0, delay=2.0)
    return model


@pytest.mark.parametrize("protocol", ["sequential", *CONSERVATIVE])
def test_an_environment_begins_at_its_initial_time_and_items_wait_for_it(protocol):
    options = {"backend": "inline", "processors": 1 + (protocol != "sequential")}
    result = pdes.run(late_pair(10, 20), 27.0, protocol=protocol, **options)
    assert result.states(Late).seen.tolist() == [
        [[22, 20], [23, 10]],
        [[20, 10], [25, 20], [26, 10]],
    ]
    assert result.digest == pdes.run(late_pair(10, 20), 27.0, protocol="sequential").digest
    early = pdes.run(late_pair(10, 20), 15.0, protocol=protocol, **options)
    assert early.states(Late).seen.tolist() == [[], []]


def test_what_cannot_go_with_an_initial_time_is_named():
    with pytest.raises(pdes.ModelError, match=r"initial_time .* 0 or more, not -1\.0"):
        pdes.run(late_pair(0, -1), 5.0)
    with pdes.Simulation(late_pair(10, 20), protocol="sequential") as simulation:
        simulation.command(1, Crate(*[0] * len(Crate._fields)))
        with pytest.raises(pdes.ModelError, match=r"before 20\.0, the initial_time"):
            simulation.advance(5.0)

    class Impatient(pdes.SimPyLP):
        def start(self, ctx):
            self.env = simpy.Environment(initial_time=10)
            self.env.run(until=15)

    with pytest.raises(pdes.ModelError, match=r"Leave env\.run\(\) out"):
        pdes.run(model_of(Impatient, 1), 20.0)
