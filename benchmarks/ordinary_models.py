"""Four models as SimPy's users write them. Each `..._program(env)` starts one, and gives it."""

import itertools
import random
from collections import deque
from collections.abc import Generator
from typing import Any

import numpy as np
import simpy

Steps = Generator[Any, Any, None]


class Settings:
    patient_gap = 6.0
    triage_time = 5.0
    treatment_time = 28.0
    doctors = 6


class Patient:
    def __init__(self, number: int) -> None:
        self.number = number
        self.urgency = random.choices([1, 2, 3], weights=[0.1, 0.3, 0.6])[0]
        self.waited = 0


class Emergency:
    """Triage, then a doctor by urgency. It keeps every wait."""

    def __init__(self, env: simpy.Environment) -> None:
        self.env = env
        self.nurse = simpy.Resource(env, capacity=2)
        self.doctor = simpy.PriorityResource(env, capacity=Settings.doctors)
        self.waits = []
        env.process(self.arrivals())

    def arrivals(self) -> Steps:
        for number in itertools.count(1):
            yield self.env.timeout(random.expovariate(1 / Settings.patient_gap))
            self.env.process(self.attend(Patient(number)))

    def attend(self, patient: Patient) -> Steps:
        with self.nurse.request() as turn:
            yield turn
            yield self.env.timeout(random.expovariate(1 / Settings.triage_time))
        began = self.env.now
        with self.doctor.request(priority=patient.urgency) as turn:
            yield turn
            patient.waited = self.env.now - began
            yield self.env.timeout(random.expovariate(1 / Settings.treatment_time))
        self.waits.append(patient.waited)


def emergency_program(env: simpy.Environment) -> Emergency:
    return Emergency(env)


class Bank:
    """Customers who give up, and a printed line for each thing that happens."""

    def __init__(self, env: simpy.Environment) -> None:
        self.env = env
        self.counters = [simpy.Resource(env) for _ in range(3)]
        self.lost = 0

    def source(self) -> Steps:
        for number in itertools.count():
            self.env.process(self.customer(f"Customer {number:04d}"))
            yield self.env.timeout(random.expovariate(0.25))

    def customer(self, name: str) -> Steps:
        env, arrived = self.env, self.env.now
        print(f"{arrived:9.2f} {name} arrives")
        counter = min(self.counters, key=lambda each: len(each.queue) + each.count)
        with counter.request() as turn:
            happened = yield turn | env.timeout(random.uniform(4, 12))
            if turn in happened:
                yield env.timeout(random.expovariate(0.1))
                print(f"{env.now:9.2f} {name} is done after {env.now - arrived:.1f}")
            else:
                self.lost += 1
                print(f"{env.now:9.2f} {name} gives up")


def bank_program(env: simpy.Environment) -> Bank:
    bank = Bank(env)
    env.process(bank.source())
    return bank


class Station:
    """One of a line of machines, with a small buffer before it."""

    def __init__(self, env: simpy.Environment, following: Any) -> None:
        self.env, self.following = env, following
        self.buffer = simpy.Store(env, capacity=4)
        self.made = 0
        env.process(self.work())

    def duration(self) -> float:
        return random.triangular(2.0, 6.0, 3.0)

    def work(self) -> Steps:
        while True:
            part = yield self.buffer.get()
            yield self.env.timeout(self.duration())
            self.made += 1
            if self.following is not None:
                yield self.following.buffer.put(part)


class Oven(Station):
    def duration(self) -> float:
        return 1.0 + super().duration() * random.random()


def supply(env: simpy.Environment, station: Station) -> Steps:
    for number in itertools.count():
        yield env.timeout(random.expovariate(0.2))
        yield station.buffer.put({"id": number, "began": env.now})


def factory_program(env: simpy.Environment) -> Station:
    first = Station(env, Oven(env, Station(env, None)))
    env.process(supply(env, first))
    return first


class Warehouse:
    """Demand drawn from past days, and orders that follow its recent mean."""

    def __init__(self, env: simpy.Environment) -> None:
        self.env = env
        self.stock = simpy.Container(env, init=200)
        self.past_demand = np.array([0, 2, 3, 5, 8, 13, 21, 4, 6, 9])
        self.recent = deque(maxlen=14)
        self.totals = {"sold": 0, "lost": 0}
        self.is_ordering = False
        self.levels = []
        env.process(self.sell())

    def sell(self) -> Steps:
        while True:
            yield self.env.timeout(2.0)
            demand = int(np.random.choice(self.past_demand))
            self.recent.append(demand)
            sold = min(demand, int(self.stock.level))
            if sold:
                yield self.stock.get(sold)
            self.totals["sold"] += sold
            self.totals["lost"] += demand - sold
            self.levels.append(self.stock.level)
            if self.stock.level < 60 and not self.is_ordering:
                self.is_ordering = True
                self.env.process(self.order(50 + sum(self.recent)))

    def order(self, amount: int) -> Steps:
        yield self.env.timeout(np.random.uniform(6, 20))
        yield self.stock.put(amount)
        self.is_ordering = False


def warehouse_program(env: simpy.Environment) -> Warehouse:
    return Warehouse(env)
