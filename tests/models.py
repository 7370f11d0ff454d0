"""Models that several test files use. `kind` is pdes.Model, or the reference simulator."""

from typing import NamedTuple

import numpy as np

import dactor_pdes as pdes

PRIME = 1_000_000_007


class Knobs(NamedTuple):
    lookahead: float
    tick: float  # Delays are multiples of it, so that times tie.
    tokens: int
    remote: float
    zero: float
    timers: float


class Token(NamedTuple):
    value: int
    weight: float
    odd: bool


class Alarm(NamedTuple):
    mark: int


class Echo(NamedTuple):
    pass


class Seen(NamedTuple):
    value: int
    share: float


class Rang(NamedTuple):
    mark: int
    late: bool


def stir(state, value):
    return (state * 31 + value + 7) % PRIME


class Tangle(pdes.LP):
    """Full of ties and zero delays. Any change of order changes all that follows."""

    state: int = 1
    total: float = 0.0
    timer: int = 0
    old_timer: int = 0
    recent: np.ndarray = np.zeros(5, np.int64)

    def start(self, ctx):
        for token in range(ctx.params.tokens):
            self.pass_on(ctx, token)
        if ctx.id % 3 == 0:
            ctx.emit(Seen(-1, 0.0))

    def pass_on(self, ctx, value):
        knobs = ctx.params
        target = ctx.id
        if ctx.random() < knobs.remote:
            target = (ctx.randrange(ctx.lps) + self.state) % ctx.lps
        delay = 0.0 if ctx.random() < knobs.zero else knobs.tick * (1 + self.state % 4)
        if target != ctx.id:
            delay += knobs.lookahead
        ctx.send(target, delay, Token(value, ctx.random(), value % 2 == 1))

    def on_token(self, ctx, token: Token):
        self.state = stir(self.state, token.value + token.odd)
        self.total = self.total * 0.5 + token.weight
        self.recent[self.state % 5] = token.value
        if ctx.random() < ctx.params.timers:
            if self.state % 3:
                ctx.cancel(self.timer)
            if self.state % 5 == 0:
                ctx.cancel(self.old_timer)
            self.old_timer = self.timer
            self.timer = ctx.schedule(ctx.params.tick * (self.state % 6), Alarm(self.state))
        if self.state % 7 == 0:
            ctx.emit(Seen(self.state, self.total))
            ctx.emit(Seen(token.value, token.weight))
        self.pass_on(ctx, self.state)

    def on_alarm(self, ctx, alarm: Alarm):
        self.state = stir(self.state, alarm.mark)
        ctx.emit(Rang(alarm.mark, ctx.now > 3))
        ctx.send((ctx.id + 1) % ctx.lps, ctx.params.lookahead, Echo())

    def on_echo(self, ctx, echo: Echo):
        self.state = stir(self.state, int(self.recent[0]))


class Mirror(Tangle):
    """Another class, with a row of another size."""

    echoes: int = 0

    def on_echo(self, ctx, echo: Echo):
        self.echoes += 1
        self.state = stir(self.state, self.echoes)


def tangle(
    kind=pdes.Model,
    lps=23,
    lookahead=0.25,
    tick=0.25,
    tokens=3,
    remote=0.6,
    zero=0.3,
    timers=0.4,
    jit=True,
):
    model = kind(lookahead, Knobs(lookahead, tick, tokens, remote, zero, timers), jit)
    model.add(Tangle, lps - lps // 2, state=np.arange(lps - lps // 2))
    model.add(Mirror, lps // 2)
    return model


class Letter(NamedTuple):
    words: list


class Filed(NamedTuple):
    text: str


class Clerk(pdes.LP):
    """Holds, sends and emits Python objects."""

    drawer: dict = {}  # noqa: RUF012  (each LP gets a copy)
    log: list = []  # noqa: RUF012

    def start(self, ctx):
        for _ in range(2):
            ctx.schedule(ctx.random(), Letter([f"from {ctx.id}"]))

    def on_letter(self, ctx, letter: Letter):
        self.log.append(letter.words[-1])
        self.drawer[len(self.log) % 4] = letter.words[0]
        letter.words.append(f"{ctx.id}:{len(self.log)}")
        del letter.words[:-3]
        if len(self.log) % 5 == 0:
            ctx.emit(Filed(" ".join(letter.words)))
        ctx.send(ctx.randrange(ctx.lps), ctx.params.lookahead + ctx.random(), letter)
        letter.words.clear()  # The receiver must not see this.


def clerks(kind=pdes.Model, lookahead=0.25):
    model = kind(lookahead, Knobs(lookahead, 0.0, 0, 0.0, 0.0, 0.0), False)
    model.add(Clerk, 9)
    return model


class Work(NamedTuple):
    duration: float
    number: int


class Done(NamedTuple):
    value: int


class Beat(NamedTuple):
    pass


class Foreman(pdes.LP):
    """Every ten units of time it hands work to an external module."""

    asked: int = 0
    total: int = 0
    last_answer: float = 0.0

    def start(self, ctx):
        self.on_beat(ctx, Beat())

    def on_beat(self, ctx, beat: Beat):
        self.asked += 1
        ctx.emit(Work(3.0, self.asked))
        ctx.schedule(10.0, Beat())

    def on_done(self, ctx, done: Done):
        self.total += done.value
        self.last_answer = ctx.now


def foremen():
    model = pdes.Model(1.0)
    model.add(Foreman, 2)
    return model


class Webbed(Tangle):
    """A Tangle that keeps to its links, sends out of time order on them, and makes promises."""

    def pass_on(self, ctx, value):
        knobs, target = ctx.params, ctx.id
        if ctx.degree() and ctx.random() < knobs.remote:
            # The last of several links is never used.
            target = ctx.neighbour(ctx.randrange(max(1, ctx.degree() - 1)))
        delay = 0.0 if ctx.random() < knobs.zero else knobs.tick * (1 + self.state % 4)
        delay += ctx.link_delay(target)
        if target != ctx.id and ctx.id % 2:
            delay += 3 * knobs.tick
        ctx.send(target, delay, Token(value, ctx.random(), value % 2 == 1))
        if ctx.id % 2:
            ctx.promise(knobs.tick * (self.state % 3), ctx.now + knobs.tick)

    def on_alarm(self, ctx, alarm: Alarm):
        self.state = stir(self.state, alarm.mark)
        ctx.emit(Rang(alarm.mark, ctx.now > 3))


def web(kind=pdes.Model, lps=23, delays=(0.0, 0.01, 0.1, 0.7), links=3, shape=0, jit=True, **knobs):
    """Random links with cycles. Those without lookahead join only pairs of LPs."""
    knobs = {"tick": 0.1, "tokens": 3, "remote": 0.6, "zero": 0.3, "timers": 0.4, **knobs}
    model, draw = kind(0.0, Knobs(0.0, **knobs), jit), np.random.RandomState(shape)
    model.add(Webbed, lps, state=np.arange(lps))
    sources, targets = draw.randint(lps, size=(2, links * lps))
    lookaheads = draw.choice([delay for delay in delays if delay], len(sources))
    model.connect(sources, targets, lookaheads)
    if 0.0 in delays and lps > 5:
        model.connect([0, lps - 1, 1], [lps - 1, 0, lps - 2], 0.0)
    return model
