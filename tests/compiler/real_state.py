"""Models that keep lists, dicts, labels, enums and objects. Each also runs as plain Python."""

import enum
import heapq
import random
from dataclasses import dataclass, field
from typing import NamedTuple

import numba
import numpy as np

import dactor_pdes as pdes


class Triage(enum.Enum):
    RED = 1
    GREEN = 2


class Ward(enum.StrEnum):
    ACUTE = "acute"
    REHAB = "réhab"


class Place(NamedTuple):
    x: float
    floor: int = 0


class Note(NamedTuple):
    text: str
    place: Place
    triage: Triage = Triage.GREEN
    waited: float | None = None


@dataclass
class Patient:
    number: int
    kind: str = "walk-in"
    triage: Triage = Triage.GREEN
    seen: float | None = None
    place: Place = Place(0.5)  # noqa: RUF009

    def urgency(self):
        return self.triage.value * 100 - self.number

    @property
    def is_red(self):
        return self.triage is Triage.RED


@dataclass(eq=False)
class Chart:
    patient: Patient
    visits: list[float] = field(default_factory=list)
    older: "Chart | None" = None

    def __post_init__(self):
        self.visits.append(-1.0)


class Transfer(NamedTuple):
    patient: Patient
    reason: str
    ward: Ward


class Tick(NamedTuple):
    pass


class Config:
    KINDS = ("walk-in", "ambulance", "a label that is longer than any word could hold: 病院")
    GAP = 1.5


STAY = {"acute": {"mean": 2, "sd": 0.5}, "réhab": {"mean": 3.5, "sd": 1.0}}
WEIGHT = {Triage.RED: 3, Triage.GREEN: 1.5}
SHIFTS = ["early", "late"]


@numba.njit
def double_first(values):
    values[0] *= 2
    return [each + 1 for each in values]


class Lists(pdes.LP):
    numbers: list[int] = [3, 1]  # noqa: RUF012
    pairs: list[tuple[float, str]] = []  # noqa: RUF012
    rows: list[list[int]] = [[], [1]]  # noqa: RUF012
    heap: list[tuple[int, int]] = []  # noqa: RUF012
    slots: list[Patient | None] = []  # noqa: RUF012
    total: float = 0.0

    def start(self, ctx):
        self.slots = [None] * 3
        ctx.schedule(1.0, Tick())

    def on_tick(self, ctx, tick: Tick):
        ctx.send(ctx.randrange(ctx.lps), 1.0 + ctx.random(), Tick())
        numbers = self.numbers
        numbers.extend(ctx.randrange(50) for _ in range(ctx.randrange(9)))
        numbers.insert(ctx.randint(-9, 9), 7)
        numbers.pop(0)
        if 5 in numbers and len(numbers) > 3:
            numbers.remove(5)
            del numbers[1::40]
        self.pairs.append((ctx.now, "odd" if numbers[-1] % 2 else "even"))
        self.pairs = sorted(self.pairs, key=lambda pair: (pair[1], -pair[0]))[:4]
        self.rows[ctx.randrange(2)] += numbers[-2:]
        self.rows[0][:] = self.rows[0][-5:]
        groups = [[] for _ in range(2)]
        for place, each in enumerate(reversed(numbers)):
            groups[place % 2].append(each)
        heapq.heappush(self.heap, (ctx.randrange(3), len(groups[1])))
        if len(self.heap) > 6:
            self.total += heapq.heappop(self.heap)[1]
        self.slots[ctx.randrange(3)] = Patient(len(numbers)) if ctx.bernoulli(0.5) else None
        ctx.shuffle(self.slots)
        self.total += sum(each.number for each in self.slots if each) + random.choice(numbers)
        self.total += np.array(numbers).mean() + double_first(groups[0])[0] + groups[0][0]
        self.total += max(numbers) + numbers.count(7) + (numbers[:2] < numbers[1:3])


class Dicts(pdes.LP):
    counts: dict[str, int] = {"given at first": 1}  # noqa: RUF012
    by_pair: dict[tuple[int, Triage], list[float]] = {}  # noqa: RUF012
    many: dict[int, float] = {}  # noqa: RUF012
    total: float = 0.0

    def start(self, ctx):
        ctx.schedule(1.0, Tick())

    def on_tick(self, ctx, tick: Tick):
        ctx.send(ctx.randrange(ctx.lps), 1.0 + ctx.random(), Tick())
        kind = ctx.choice(Config.KINDS)
        self.counts[kind] = self.counts.get(kind, 0) + 1
        key = ctx.randrange(3), Triage.RED if ctx.bernoulli(0.5) else Triage.GREEN
        self.by_pair.setdefault(key, []).append(ctx.now)
        if len(self.by_pair[key]) > 3:
            del self.by_pair[key]
        for _ in range(9):
            self.many[ctx.randrange(300)] = ctx.now
            self.total += self.many.pop(ctx.randrange(300), 0)
        tally = {}
        for number in self.many:
            tally[number % 3] = tally.get(number % 3, 0) + 1
        squares = {name: count * count for name, count in self.counts.items()}
        self.total += sum(squares.values()) + max(tally, key=lambda each: tally[each])
        self.total += (f"walk-{'in' if ctx.now > 3 else 'out'}" in self.counts) + len(kind)


class Labels(pdes.LP):
    """It needs no heap."""

    state: str = "idle"
    ward: Ward = Ward.ACUTE
    last: Note | None = None
    since: float | None = None
    total: float = 0.0

    def start(self, ctx):
        ctx.schedule(1.0, Note("first", Place(1.0)))

    def on_note(self, ctx, note: Note):
        self.state = "busy" if self.state in ("idle", "first") else note.text
        self.ward = Ward.REHAB if self.ward == "acute" else Ward.ACUTE
        if self.since and self.last is not None and self.last != note:
            self.total += ctx.now - self.since + self.last.place.x
        self.since, self.last = (ctx.now, note) if ctx.bernoulli(0.7) else (None, None)
        self.total += STAY[self.ward.value]["mean"] * WEIGHT[note.triage] * Config.GAP
        self.total += sum(WEIGHT[each] for each in Triage) + self.state.startswith("b")
        self.total += next((n for n in range(9) if ctx.bernoulli(0.3)), -1)
        self.total += any(ctx.bernoulli(0.4) for _ in range(5)) + all(
            ctx.bernoulli(0.8) for _ in SHIFTS
        )
        text = SHIFTS[ctx.randrange(2)] if ctx.bernoulli(0.5) else note.triage.name
        onward = note._replace(text=text, triage=Triage.RED, waited=self.since)
        ctx.emit(onward)
        ctx.send(ctx.randrange(ctx.lps), 1.0 + ctx.random(), onward)


class Left(NamedTuple):
    patient: Patient
    reason: str
    visits: int


class Hospital(pdes.LP):
    beds: pdes.Resource = pdes.Resource(2)
    lobby: pdes.FilterStore[Patient]
    line: pdes.Fifo[Patient]
    ranked: pdes.PriorityQueue[Note]
    present: list[Patient] = []  # noqa: RUF012
    newest: Chart | None = None
    total: float = 0.0

    def start(self, ctx):
        ctx.process(self.arrivals(ctx))
        for kind in Config.KINDS:
            ctx.process(self.doctor(ctx, kind, f"Dr {len(kind)}"))

    def arrivals(self, ctx):
        number = ctx.id
        while True:
            yield ctx.timeout(ctx.exponential(Config.GAP))
            number += ctx.lps
            self.admit(Patient(number, kind=ctx.choice(Config.KINDS)))

    def on_transfer(self, ctx, transfer: Transfer):
        transfer.patient.triage = Triage.RED
        self.total += (transfer.reason == "full") + (transfer.ward is Ward.REHAB)
        self.admit(transfer.patient)

    def admit(self, patient):
        self.present.append(patient)
        self.lobby.put(patient)
        self.line.push(patient)
        self.ranked.push(patient.number % 3, Note(patient.kind, patient.place))
        if len(self.line) > 3:
            self.total += self.line.pop().urgency() + len(self.ranked.pop().text)

    def doctor(self, ctx, kind, name):
        while True:
            patient = yield self.lobby.get(lambda each: each.kind == kind or each.is_red)
            chart = yield ctx.process(self.treat(ctx, patient))
            self.total += len(name) + sum(each.number for each in self.lobby.items)
            self.present.remove(patient)
            if chart is None:
                ctx.send((ctx.id + 1) % ctx.lps, 1.0, Transfer(patient, "full", Ward.REHAB))
            else:
                ctx.emit(Left(chart.patient, "cured", len(chart.visits)))

    def treat(self, ctx, patient):
        chart = Chart(patient, older=self.newest if ctx.bernoulli(0.6) else None)
        with self.beds.request() as bed:
            yield bed | ctx.timeout(0.5)
            if not bed.triggered:
                return None
            delays = [ctx.exponential(1.0) for _ in range(2)]
            for place, delay in enumerate(delays):
                yield ctx.timeout(delay)
                chart.visits.append(ctx.now + place)
            yield ctx.all_of([ctx.timeout(each / 2) for each in delays])
        patient.seen, self.newest = ctx.now, chart
        self.total += min(self.present, key=lambda each: abs(each.number - patient.number)).number
        return chart


def build(cls, jit=True, count=3):
    model = pdes.Model(lookahead=1.0, jit=jit)
    model.add(cls, count)
    return model
