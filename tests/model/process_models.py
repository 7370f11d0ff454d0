"""Classic process models. Each runs unchanged on SimPy, with the draws that our LP would get."""

from typing import NamedTuple

import simpy

import dactor_pdes as pdes


class Log(NamedTuple):
    what: int
    who: int
    value: float


class Bank(pdes.LP):
    """Customers renege."""

    counter: pdes.Resource = pdes.Resource(1)

    def start(self, ctx):
        ctx.process(self.source(ctx))

    def source(self, ctx):
        for number in range(200):
            ctx.process(self.customer(ctx, number))
            yield ctx.timeout(4 * ctx.random())

    def customer(self, ctx, number):
        arrived = ctx.now
        with self.counter.request() as turn:
            outcome = yield turn | ctx.timeout(1 + 2 * ctx.random())
            ctx.emit(Log(int(turn in outcome), number, ctx.now - arrived))
            if turn in outcome:
                yield ctx.timeout(5 * ctx.random())


def wash(ctx, car):
    yield ctx.timeout(5)
    return car + ctx.random()


class CarWash(pdes.LP):
    """A car waits for a process, which is a plain function."""

    machines: pdes.Resource = pdes.Resource(2)

    def start(self, ctx):
        ctx.process(self.source(ctx))

    def source(self, ctx):
        car = 0
        while True:
            ctx.process(self.visit(ctx, car))
            car += 1
            yield ctx.timeout(int(6 * ctx.random()))

    def visit(self, ctx, car):
        request = self.machines.request()
        yield request
        dirt = yield ctx.process(wash(ctx, car))
        self.machines.release(request)
        ctx.emit(Log(0, car, dirt))


class MachineShop(pdes.LP):
    """Breakdowns interrupt the work, and repairs pre-empt the mechanic's chores."""

    mechanic: pdes.PreemptiveResource = pdes.PreemptiveResource(1)

    def start(self, ctx):
        for machine in range(4):
            ctx.process(self.breakdowns(ctx, ctx.process(self.work(ctx, machine))))
        ctx.process(self.chores(ctx))

    def work(self, ctx, machine):
        left = 10.0
        while True:
            began = ctx.now
            try:
                yield ctx.timeout(left)
                ctx.emit(Log(0, machine, left))
                left = 8 + 4 * ctx.random()
            except Interrupt as breakdown:
                left = max(0.0, left - (ctx.now - began))
                yield from self.repair(ctx, machine, breakdown.cause)

    def repair(self, ctx, machine, damage):
        with self.mechanic.request(priority=1) as turn:
            yield turn
            yield ctx.timeout(damage)
        ctx.emit(Log(1, machine, damage))

    def breakdowns(self, ctx, work):
        while True:
            yield ctx.timeout(25 + 40 * ctx.random())
            work.interrupt(5 * ctx.random())

    def chores(self, ctx):
        while True:
            with self.mechanic.request(priority=2) as turn:
                yield turn
                try:
                    yield ctx.timeout(30)
                except Interrupt as call:
                    ctx.emit(Log(2, call.cause.by.is_alive, ctx.now - call.cause.usage_since))


class Order(NamedTuple):
    car: int
    litres: float


class FuelStation(pdes.LP):
    """Orders pass through a store, and a lorry fills the tank when it is low."""

    tank: pdes.Container = pdes.Container(200, 200)
    orders: pdes.Store[Order] = pdes.Store(3)

    def start(self, ctx):
        ctx.process(self.cars(ctx))
        ctx.process(self.lorry(ctx))
        for _ in range(2):
            ctx.process(self.pump(ctx))

    def cars(self, ctx):
        for car in range(100):
            yield ctx.timeout(10 * ctx.random())
            yield self.orders.put(Order(car, 25 + 20 * ctx.random()))

    def pump(self, ctx):
        while True:
            order = yield self.orders.get()
            yield self.tank.get(order.litres)
            yield ctx.timeout(order.litres / 4)
            ctx.emit(Log(len(self.orders.items), order.car, self.tank.level))

    def lorry(self, ctx):
        while True:
            if self.tank.level < 50:
                yield ctx.timeout(30)
                yield self.tank.put(self.tank.capacity - self.tank.level)
            yield ctx.timeout(10)


class Draws(pdes.LP):
    def start(self, ctx):
        for _ in range(2000):
            ctx.emit(Log(0, 0, ctx.random()))


Interrupt = pdes.Interrupt
CLASSICS = Bank, CarWash, MachineShop, FuelStation


def in_simpy(cls, until, monkeypatch):
    model = pdes.Model(jit=False)
    model.add(Draws)
    records, env, twin = [], simpy.Environment(), cls()
    env.random = iter(pdes.run(model).records(Log).value).__next__
    env.emit = lambda log: records.append((env.now, *log))
    for name, ours in vars(cls).items():
        if hasattr(ours, "capacity"):
            arguments = ours.capacity, *[getattr(ours, "level", 0)] * hasattr(ours, "level")
            setattr(twin, name, getattr(simpy, type(ours).__name__)(env, *arguments))
    with monkeypatch.context() as patch:
        patch.setitem(globals(), "Interrupt", simpy.Interrupt)
        twin.start(env)
        env.run(until)
    return records
