"""Programs in the usual SimPy style. Each `..._program(env)` starts one, and gives what it keeps.

The tests read this text twice: as it is, and with its import changed.
"""

import abc
import collections
import copy
import heapq
import itertools
from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field

import numpy as np
import simpy


class Settings:
    gap = 1.5
    visitors = 6

    @classmethod
    def twice(cls, number):
        return 2 * number * cls.gap


class Visitor:
    kind = "walk-in"
    fee = 0

    def __init__(self, number, *, label=None):
        self.number = number
        self.name = f"Visitor {number}"
        self.label = label
        self.waited = 0
        self.friend = None

    def __str__(self):
        return "<%s of %s>" % (self.name, self.kind)  # noqa: UP031

    @property
    def is_odd(self):
        return self.number % 2 == 1

    @property
    def minutes(self):
        return self.waited * 60

    @minutes.setter
    def minutes(self, minutes):
        self.waited = minutes / 60

    @staticmethod
    def square(number):
        return number * number


class Door:
    def __init__(self, env):
        self.env = env
        self.seen = []
        self.log = []
        self.arrivals = env.process(self.arrivals())

    def arrivals(self):
        for number in range(Settings.visitors):
            yield self.env.timeout(Settings.gap)
            visitor = Visitor(number, label="first" if number == 0 else None)
            visitor.minutes = 30.0 * Visitor.square(number) + visitor.square(2)
            if visitor.is_odd:
                visitor.friend = self.seen[-1]
                visitor.fee += 5
                visitor.left = Settings.twice(self.env.now)
            self.seen.append(visitor)
            self.log.append(f"{visitor} {visitor.fee} {hasattr(visitor, 'left')} {visitor.label}")
            self.log.append(str(getattr(visitor, "left", -1.0)) + type(visitor).__name__)


def attributes_program(env):
    return Door(env)


class Vehicle(abc.ABC):
    wheels = 4

    def __init__(self, env, name):
        self.env = env
        self.name = name
        self.trips = 0

    @abc.abstractmethod
    def duration(self): ...

    def drive(self, log):
        while self.trips < 2:
            yield self.env.timeout(self.duration())
            self.trips += 1
            log.append(f"{self.env.now:.1f} {self.describe()}")

    def describe(self):
        return f"{self.name} on {self.wheels} wheels"

    def __lt__(self, other):
        return self.duration() < other.duration()


class Car(Vehicle):
    def duration(self):
        return 2


class Truck(Vehicle):
    wheels = 6

    def __init__(self, env, name, load):
        super().__init__(env, name)
        self.load = load

    def duration(self):
        return 1.5 + self.load

    def describe(self):
        return super().describe() + f" with {self.load:g} t"


class Tanker(Truck):
    def __init__(self, env):
        Truck.__init__(self, env, "tanker", 0.25)

    def drive(self, log):
        yield self.env.timeout(0.125)
        yield from super().drive(log)


def inheritance_program(env):
    fleet, log = [Car(env, "car"), Truck(env, "truck", 1.0), Tanker(env)], []
    for each in fleet:
        env.process(each.drive(log))
        if isinstance(each, Truck):
            log.append(f"{each.__class__.__name__} carries {each.load}")
    log.append(", ".join(each.name for each in sorted(fleet)))
    log.append(f"{fleet[0] == fleet[1]} {fleet[2] in fleet} {min(fleet).name}")
    return fleet, log


class Stage:
    def __init__(self, delay):
        self.delay, self.out, self.count = delay, None, 0

    def put(self, packet):
        self.count += 1
        packet.hops.append(self.delay())
        if self.out:
            self.out.put(copy.copy(packet))


class Sink:
    def __init__(self):
        self.packets = []

    def put(self, packet):
        self.packets.append(packet)

    def __len__(self):
        return 1 + len(self.packets)


class Packet:
    __slots__ = ("hops", "size")

    def __init__(self, size):
        self.size, self.hops = size, []


def constant_delay():
    return 0.5


def feed(env, stage):
    for size in itertools.count(10, 5):
        yield env.timeout(1.0)
        stage.put(Packet(size))
        if size > 20:
            return


def chain_program(env):
    scale = 2.0
    first, second, sink = Stage(constant_delay), Stage(lambda: scale * env.now), Sink()
    first.out, second.out = second, sink
    env.process(feed(env, first))
    return first.count, sink


class Ledger:
    def __init__(self, env):
        self.line, self.recent = deque(), collections.deque([0], maxlen=3)
        self.by_kind, self.totals = defaultdict(list), defaultdict(lambda: 0)
        self.counts, self.open, self.owners = Counter(), set(), {}
        self.rows, self.heap, self.said = [], [], []
        self.sums = {"served": 0, "wait": 0}
        self.ids = itertools.count(1)
        env.process(self.keep(env))

    def keep(self, env):
        for turn in range(40):
            yield env.timeout(0.5)
            name, kind = "job %d" % next(self.ids), ["red", "green", "blue"][turn % 3]  # noqa: UP031
            self.line.appendleft(name) if turn % 4 else self.line.append(name)
            self.line.rotate(turn - 7)
            self.recent.append(turn)
            self.by_kind[kind].append(env.now)
            self.totals[name[-1], turn % 2] += 2
            self.counts.update([kind, name[:5]])
            self.open.add(name)
            self.open.discard(f"job {turn - 2}")
            visitor = Visitor(turn)
            self.owners[visitor] = name
            heapq.heappush(self.heap, (-turn % 7, turn, visitor))
            row = {"id": turn, "name": name, "at": env.now}
            if turn % 2:
                row["first"] = self.line.popleft()
                del self.owners[heapq.heappop(self.heap)[2]]
            self.rows.append(row)
            self.sums["served"] += 1
            self.sums["wait"] += row["at"] + len(row.get("first", ""))
        waits = self.by_kind["red"]
        self.said.append(f"{np.mean(waits)} {np.std(waits):.4f} {np.median(waits)}")
        self.said.append(f"{self.counts.most_common(2)} {sorted(self.open)} {self.counts['no']}")
        self.said.append(f"{self.sums} {len(self.open - {'job 40'})} {list(self.recent)}")
        del waits[1:9:2], waits[:2]


def collections_program(env):
    return Ledger(env)


class Depot:
    def __init__(self, env, levels):
        self.env, self.levels, self.tail = env, levels, levels[1:]
        self.history = []
        self.long = np.arange(300.0)

    def use(self):
        for step in np.array([1.0, 2.0, 0.5]):
            yield self.env.timeout(step)
            self.tail[0] += step
            self.long += 1
            self.history.append(self.levels * 2)


def arrays_program(env):
    levels = np.zeros(3)
    depot = Depot(env, levels)
    levels[0] = 7.0
    env.process(depot.use())
    return depot


@dataclass(order=True)
class Job:
    due: float
    owner: Visitor = field(compare=False)
    notes: list = field(default_factory=list, compare=False)

    def __post_init__(self):
        self.is_late = self.due > 2


def dataclass_program(env):
    jobs = [Job(3.0 - each, Visitor(each)) for each in range(3)]
    jobs.sort()
    jobs[0].notes.append("x" * 2000 + "é")
    return jobs, jobs[0] == jobs[1]


class Clinic:
    def __init__(self, env, doctors):
        self.env = env
        self.doctor = simpy.PreemptiveResource(env, capacity=doctors)
        self.rooms = {name: simpy.Resource(env, 1) for name in ("left", "right")}
        self.blood = simpy.Container(env, 10, init=4)
        self.files, self.urgent = simpy.Store(env), simpy.PriorityStore(env)
        self.is_open = env.event()
        self.log = []
        self.clerk = env.process(self.clerk())
        for number in range(6):
            env.process(self.visit(Visitor(number)))

    def visit(self, visitor):
        greeting = yield self.is_open
        room = min(self.rooms.values(), key=lambda each: len(each.queue) + each.count)
        with room.request() as place, self.doctor.request(priority=-visitor.number) as turn:
            try:
                yield place & turn
                visitor.waited = self.env.now
                yield self.env.timeout(2.5)
            except simpy.Interrupt as stop:
                self.log.append(f"{visitor.name} stops after {stop.cause.usage_since:g}")
        self.log.append(f"{greeting.name} {visitor.name}")
        yield self.files.put(visitor) & self.blood.put(1)
        self.urgent.put(simpy.PriorityItem(visitor.number % 3 + 0.1 * visitor.number, visitor.name))

    def fetch(self, count):
        taken = yield self.env.all_of([self.files.get() for _ in range(count)])
        return [each.name for each in taken.values()]

    def clerk(self):
        yield self.env.timeout(1.0)
        self.is_open.succeed(Visitor(99))
        names = yield self.env.process(self.fetch(3))
        self.log.append(str(names))
        yield self.env.timeout(50.0)
        first = yield self.urgent.get()
        self.log.append(first.item)


def resources_program(env):
    return Clinic(env, doctors=1)


def closures_program(env):
    log, desk = [], simpy.Resource(env)

    def source(count):
        for number in range(count):
            served = yield env.process(customer(f"C{number}", stay=0.5 + number))
            log.append(served)
        sleeper.interrupt("closing")

    def customer(name, stay=1.0):
        with desk.request() as turn:
            yield turn
            yield env.timeout(stay)
        return f"{name} at {env.now:.2f}"

    def sleep():
        try:
            yield env.timeout(90.0)
        except simpy.Interrupt as why:
            log.append(why.cause + "!")

    sleeper = env.process(sleep())
    env.process(source(3))
    return log


class BreakdownError(Exception):
    pass


class JamError(BreakdownError):
    def __init__(self, size):
        super().__init__(size)
        self.size = size

    def __str__(self):
        return f"a jam of {self.size}"


def inspect_part(size):
    if size == 2:
        raise JamError(size)
    return size


def press(env, size, log):
    try:
        yield env.timeout(1.0)
        if inspect_part(size) == 3:
            raise BreakdownError("worn")
    finally:
        log.append(f"left {size}")


def foreman(env, alarm, log):
    for size in range(1, 4):
        try:
            yield env.process(press(env, size, log))
        except JamError as jam:
            log.append(f"{jam}, size {jam.size}")
        except (BreakdownError, simpy.Interrupt):
            log.append("broken")
    try:
        yield alarm
    except BreakdownError as error:
        log.append(str(error))


def ring(env, alarm):
    yield env.timeout(9.0)
    alarm.fail(JamError(7))


def exceptions_program(env):
    log, alarm = [], env.event()
    try:
        inspect_part(2)
    except BreakdownError as error:
        log.append(f"at once: {error}")
    env.process(foreman(env, alarm, log))
    env.process(ring(env, alarm))
    return log


class Entry:
    def __init__(self, text):
        self.text = text


class Note(Entry):
    pass


def write_entries(env, desk, rank, log):
    with desk.request(priority=rank) as turn:
        yield turn
        yield env.timeout(1.0)
    # Characters of each width, two surrogates, and each length that a word's edge may cut.
    entry = Entry(
        ["a", "\xe9", "\u0436", "\U0001f538", "\ud83d\udd38", "\0"][rank % 6] * (rank // 6)
    )
    if rank % 2:
        entry.late = env.now
    if rank % 3:
        entry.again = entry.text
    entry.late = rank / 2
    log.append(entry)


def tour(env, log):
    for name, entry in [("first", Entry("a")), (f"at {env.now:g}", Note("b")), ("none", None)]:
        yield env.timeout(1.0)
        log.append(f"{name}: {type(entry).__name__ if entry else '-'}")
    for number, shelf in enumerate((simpy.Resource(env, 2), simpy.PriorityResource(env))):
        yield shelf.request()
        log.append(f"{number}: {shelf.capacity}")


def mixed_loops_program(env):
    env.process(tour(env, log := []))
    return log


def mixed_desks_program(env):
    log, desks = [], [simpy.Resource(env), simpy.PriorityResource(env)]
    for number in range(60):
        env.process(write_entries(env, desks[1], number * 7 % 60, log))
    return log
