"""Ordinary SimPy code with `jit=False`: SimPy's values, however it is saved; and debugging it."""

import collections
import io
import itertools
import pdb
import random
import sys
from typing import NamedTuple

import numpy as np
import pytest
import simpy

import dactor_pdes as pdes
from dactor_pdes.execution.interpreted import program

UNTIL = 12.0


class JamError(Exception):
    def __init__(self, place, minutes):
        super().__init__(f"jam at {place}")
        self.minutes = minutes


class Lathe:
    def __init__(self, name):
        self.name, self.process = name, None


class Works:
    """One text for both engines. `sim` is the package."""

    BATCH = 2

    def __init__(self, sim, env):
        self.env, self.log, self.wait = env, [], env.timeout
        self.crew = sim.PriorityResource(env=env, capacity=1)
        self.oil, self.jobs = sim.Container(env, 100, init=50), sim.PriorityStore(env)
        self.ids, self.rng = itertools.count(1), np.random.default_rng(5)
        self.tally, self.line = collections.defaultdict(lambda: 0), collections.deque("abcd")
        self.lathes = [Lathe(name) for name in "xyz"]
        self.stock = dict.fromkeys(self.lathes, 0)
        self.lathes[0].process = env.process(self.inspect())
        self.lathes[1].process = env.process(self.recover(sim.Event, sim.AnyOf, sim.Timeout))
        env.process(self.feed(env, self, sim.PriorityItem, 3, 1, 3, 1, 2, 1))
        for priority in (2, 1, 2):
            env.process(self.repair(priority))

    def note(self, *values):
        self.log.append((self.env.now, *values))

    def inspect(self):
        for number, lathe in enumerate(self.lathes):
            yield self.wait(0.5)
            self.note(number, lathe.name, self.env.active_process is self.lathes[0].process)
        for lathe, count in self.stock.items():
            self.stock[self.lathes[-1]] += 1
            yield self.wait(0.5)
            self.note(lathe.name, count)
        for letter, lathe in zip(self.line, reversed(self.lathes), strict=False):
            yield self.wait(0.5)
            self.tally[letter] += Works.BATCH
            self.note(lathe.name, next(self.ids), self.rng.random(), dict(self.tally))
        for name in self.names():
            yield self.wait(0.5)
            self.note(name)

    def names(self):
        for lathe in self.lathes:
            yield lathe.name

    def recover(self, new_event, any_of, timeout):
        lost = 0

        def jam(event):
            nonlocal lost
            yield timeout(self.env, 0.7)
            lost += 1
            event.fail(LookupError(lost))

        self.lost, self.twice = (lambda: lost), (lambda: 2 * lost)
        while True:
            self.env.process(jam(event := new_event(self.env)))
            try:
                yield any_of(self.env, [event, self.wait(5)])
            except LookupError as failure:
                error = JamError("belt", *failure.args)
                yield self.wait(0.25)
                lost += 10
                self.note(str(error), error.minutes, event.ok, self.lost(), self.twice())
            finally:
                self.note("finally")

    @staticmethod
    def feed(env, works, item, *priorities):
        for number, priority in enumerate(priorities):
            put = works.jobs.put(item(priority, number))
            yield put
            works.note(put.item.item, [each.item for each in works.jobs.items])
        while True:
            yield env.timeout(1)
            job = yield works.jobs.get()
            get = works.oil.get(9)
            works.note(job.item, get.amount, get.resource is works.oil, len(works.oil.get_queue))

    def repair(self, priority):
        with self.crew.request(priority=(priority, "a")) as turn:
            self.note(turn.usage_since, turn.time, turn.preempt)
            yield turn
            yield self.wait(2)
            self.note(turn.usage_since, turn.proc is self.env.active_process)
            self.note([each.priority for each in self.crew.put_queue])


class Site(pdes.LP):
    works: Works
    calls: int = 0

    def start(self, env: pdes.Environment):
        self.works = Works(pdes, env)
        self.works.site = self

        def count():
            while True:
                yield env.timeout(1)
                self.works.site.calls += 1
                env.send((env.id + 1) % env.lps, 0.01, Call())

        env.process(count())

    def on_call(self, ctx, call: "Call"):
        pass


Call = collections.namedtuple("Call", [])


def model_of(cls, count=1, **fields):
    model = pdes.Model(jit=False)
    model.add(cls, count, **fields)
    return model


def assert_as_in_simpy(result):
    works = Works(simpy, env := simpy.Environment())
    env.run(UNTIL)
    states = result.states(Site)
    assert [each.log for each in states.works] == [works.log] * len(states)
    assert set(states.calls) == {11}
    return states.works[0], works


@pytest.mark.parametrize(
    "options",
    [{}, {"check": True}, {"protocol": "time-warp", "processors": 2, "backend": "inline"}],
)
def test_ordinary_code_gives_simpys_values(options):
    result = pdes.run(model_of(Site, 2), UNTIL, seed=0, **options)
    ours, theirs = assert_as_in_simpy(result)
    assert result.rolled_back or "protocol" not in options
    assert ours.env is ours.site is ours.wait is ours.lathes[0].process is None
    assert (ours.oil.level, ours.crew.count, ours.lost()) == (theirs.oil.level, 0, theirs.lost())


@pytest.mark.parametrize("time", [0.8, 1.7, 3.2, 4.7])
def test_ordinary_code_goes_on_from_a_checkpoint_on_other_processors(time, tmp_path):
    with pdes.Simulation(model_of(Site, 2), protocol="sequential") as simulation:
        simulation.advance(time)
        simulation.checkpoint(tmp_path / "saved")
    options = {"protocol": "time-warp", "processors": 2, "backend": "inline"}
    assert_as_in_simpy(pdes.run(model_of(Site, 2), UNTIL, resume=tmp_path / "saved", **options))


class Link:
    def __init__(self, ctx, before):
        self.ctx, self.before = ctx, before


class Chain(pdes.LP):
    last: Link | None = None

    def start(self, ctx):
        for _ in range(3000):
            self.last = Link(ctx, self.last)


def test_a_long_chain_of_objects_is_saved_and_given_back():
    link, length = pdes.run(model_of(Chain), 0.0, check=True).states(Chain)["last"][0], 0
    while link:
        link, length = link.before, length + (link.ctx is None)
    assert length == 3000


class Late(pdes.LP):
    desk: pdes.Resource = pdes.Resource(1)

    def start(self, ctx):
        ctx.process(self.open(ctx))

    def open(self, ctx):
        yield ctx.timeout(6)
        self.desk = pdes.Resource(ctx, 2)
        yield self.desk.request()


def test_a_resource_counts_from_when_it_was_made():
    assert pdes.run(model_of(Late), 10.0).states(Late)["desk.utilisation"][0] == 0.5


class Draws(pdes.LP):
    values: list

    def start(self, ctx):
        self.values = [random.expovariate(2.0), random.uniform(1, 3), random.randint(1, 99)]


class SameDraws(Draws):
    def start(self, ctx):
        self.values = [ctx.exponential(1.0) / 2, 1 + 2 * ctx.random(), ctx.randint(1, 99)]


def test_module_draws_come_from_the_lps_stream():
    ours, expected = (pdes.run(model_of(each), 0.0).states(each) for each in (Draws, SameDraws))
    assert ours["values"][0] == expected["values"][0]


class Mistaken(pdes.LP):
    mistake: str = ""

    def start(self, ctx):
        ctx.process(self.work(ctx))

    def work(self, ctx):
        with pdes.Resource(ctx).request() as turn:
            yield turn
            if self.mistake == "environment":
                late = pdes.Environment()
            elif self.mistake == "run":
                ctx.run(until=5)
            elif self.mistake == "callbacks":
                turn.callbacks.append(print)
            elif self.mistake == "subclass":
                type("Desk", (pdes.Resource,), {"_do_put": print})(ctx)
            print(late)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ("environment", "Wrap the set-up in an LP"),
        ("run", "Wrap the set-up in an LP"),
        ("callbacks", "callbacks are not offered"),
        ("subclass", "Desk defines _do_put"),
        ("", r"UnboundLocalError.*'late'.*\n.*in work\n *print\(late\)[\s^]*$"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(pdes.ModelError, match=message):
        pdes.run(model_of(Mistaken, mistake=mistake), 1.0)


class Dealer(pdes.LP):
    turns: object = None
    dealt: int = 0

    def start(self, ctx):
        self.turns = itertools.cycle([4, 5]), itertools.count(7)
        self.dealt = sum(map(next, self.turns))


@pytest.mark.filterwarnings("ignore:No LP scheduled")
def test_a_result_outlives_iterators_that_python_may_not_copy():
    (state,) = pdes.run(model_of(Dealer), 1.0).states(Dealer).itertuples()
    assert (state.dealt, next(state.turns[1])) == (11, 8)


class Debugged(pdes.LP):
    def start(self, ctx):
        ctx.process(self.visit(ctx, "Ada"))

    def visit(self, ctx, name):
        breakpoint()
        answer = yield ctx.timeout(3, 42)
        self._seen = name, answer


def test_a_debugger_shows_a_processs_own_lines_and_names(monkeypatch):
    steps = "next\n" * (1 + (sys.version_info >= (3, 13)))  # From then on it stops a line sooner.
    commands = io.StringIO(f"p name\nlist\n{steps}p answer, ctx.now\ncontinue\n")
    shown = io.StringIO()
    debugger = pdb.Pdb(stdin=commands, stdout=shown, nosigint=True, readrc=False)
    monkeypatch.setattr("sys.breakpointhook", debugger.set_trace)
    pdes.run(model_of(Debugged), 5.0)
    for expected in (__file__, "'Ada'", "def visit(self, ctx, name):", "(42, 3.0)"):
        assert expected in shown.getvalue()


class Ticker(pdes.LP):
    def start(self, ctx):
        ctx.process(self.tick(ctx))

    def tick(self, ctx):
        for number in itertools.count():
            yield ctx.timeout(ctx.randint(0, 3) * (1 + 20 * ctx.id))
            if number % 7 == 0:
                ctx.send(1 - ctx.id, ctx.randint(1, 4), Call())
            ctx.emit(Tick(number))

    def on_call(self, ctx, call: Call):
        ctx.emit(Tick(-1))


class Tick(NamedTuple):
    number: int


def test_timeouts_that_skip_the_engine_leave_the_same_answer(monkeypatch):
    def outcome(protocol, jit=False):
        model = pdes.Model(lookahead=1.0, jit=jit)
        model.add(Ticker, 2)
        result = pdes.run(model, 6000.0, seed=1, protocol=protocol, backend="inline")
        return result.digest, result.events, result.pending, result.records(Tick).to_json()

    expected, calls, run = outcome("time-warp"), [], program.run_due  # There none skips it.
    assert outcome("sequential", jit=True) == outcome("window", jit=True) == expected
    monkeypatch.setattr(program, "run_due", lambda agenda: calls.append(run(agenda)))
    assert outcome("sequential") == expected
    assert len(calls) < expected[1] * 0.8
