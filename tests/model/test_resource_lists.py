"""Compiled resources that are made in processes, and their lists and causes, against SimPy."""

import simpy
from simpy.resources.resource import Preempted as SimPysPreempted

import dactor_pdes as pdes
from dactor_pdes.model.processes.resources import Preempted

CALLERS = 300


class Desk(pdes.LP):
    shelf: pdes.PriorityStore[tuple[int, int]] = pdes.PriorityStore()
    seen: int = 0

    def start(self, ctx):
        desk = pdes.PreemptiveResource(ctx, capacity=3)
        ranked = pdes.PriorityResource(ctx)
        self.begin(ctx, desk, ranked, pdes.Container(ctx, 100, init=50))

    def begin(self, ctx, desk, ranked, tank):
        for number in range(CALLERS):
            ctx.process(self.call(ctx, desk, ranked, number))
        ctx.process(self.audit(ctx, desk, tank))

    def see(self, number):
        self.seen = (self.seen * 31 + int(number)) % 1_000_000_007

    def is_preemption(self, cause):
        return isinstance(cause, Preempted)

    def call(self, ctx, desk, ranked, number):
        yield ctx.timeout(number % 7)
        self.shelf.put((number * 37 % 101, number))
        with desk.request(priority=number * 53 % 89) as turn:
            try:
                got = yield turn | ctx.timeout(number * 17 % 40)
                if turn in got:
                    self.see(number + turn.usage_since)
                    yield ctx.timeout(2.0)
            except pdes.Interrupt as stop:
                why = stop.cause
                yield ctx.timeout(1.0)
                if why is not None and self.is_preemption(why):
                    self.see(why.usage_since)
        with ranked.request(priority=(number % 5, -number)) as turn:
            yield turn
            self.see(number)
            yield ctx.timeout(1.0)

    def audit(self, ctx, desk, tank):
        yield ctx.timeout(3.5)
        tank.get(70)
        self.see(tank.get_queue[0].amount + len(tank.put_queue) + len(desk.users))
        for each in desk.queue:
            self.see(each.priority + each.time + (each.proc is ctx.active_process))
            yield ctx.timeout(0.25)
        for _, number in self.shelf.items:
            self.see(number)
        while self.shelf.items:
            _, number = yield self.shelf.get()
            self.see(number)
        done = yield ctx.all_of([ctx.timeout(1.0, each) for each in range(200)])
        for value in done.values():
            self.see(value)


class DeskInSimPy:
    begin, see, call, audit = Desk.begin, Desk.see, Desk.call, Desk.audit
    seen = 0

    def is_preemption(self, cause):
        return isinstance(cause, SimPysPreempted)


def test_a_crowded_desk_does_what_simpys_does(monkeypatch):
    model = pdes.Model()
    model.add(Desk)
    seen = pdes.run(model, 1000.0, protocol="sequential").states(Desk).seen[0]
    monkeypatch.setattr(pdes, "Interrupt", simpy.Interrupt)
    env, desk = simpy.Environment(), DeskInSimPy()
    desk.shelf = simpy.PriorityStore(env)
    tank = simpy.Container(env, 100, init=50)
    desk.begin(env, simpy.PreemptiveResource(env, 3), simpy.PriorityResource(env), tank)
    env.run()
    assert seen == desk.seen
