"""Producers feed consumers that take far longer over each item. A test of flow control."""

from typing import Any, NamedTuple

import dactor_pdes as pdes

UNTIL = 1000.0
_MODULUS = 2**31 - 1


class Params(NamedTuple):
    pairs: int
    slowness: int


class Make(NamedTuple):
    pass


class Item(NamedTuple):
    number: int


class Chew(NamedTuple):
    left: int


class Producer(pdes.LP):
    """It hears from nobody, so only flow control keeps it from running far ahead."""

    made: int = 0

    def start(self, ctx: pdes.Context) -> None:
        ctx.schedule(ctx.exponential(1.0), Make())

    def on_make(self, ctx: pdes.Context, event: Make) -> None:
        self.made += 1
        ctx.send(ctx.id + ctx.params.pairs, 0.0, Item(self.made))
        ctx.schedule(ctx.exponential(1.0), Make())


class Consumer(pdes.LP):
    consumed: int = 0
    checksum: int = 0

    def on_item(self, ctx: pdes.Context, item: Item) -> None:
        self.consumed += 1
        self.chew(ctx, item.number, ctx.params.slowness - 1)

    def on_chew(self, ctx: pdes.Context, chew: Chew) -> None:
        self.chew(ctx, chew.left, chew.left - 1)

    def chew(self, ctx: pdes.Context, value: int, left: int) -> None:
        self.checksum = (self.checksum * 31 + value) % _MODULUS
        if left > 0:
            ctx.schedule(0.5 / ctx.params.slowness, Chew(left))


def build(pairs: int = 64, slowness: int = 100, jit: bool = True) -> pdes.Model:
    """
    pairs: how many producers, each with a consumer of its own
    slowness: the events that a consumer needs for an item; a producer needs one
    jit: compile the model
    """
    if pairs < 1 or slowness < 1:
        raise ValueError(f"pairs and slowness must be at least 1, not {pairs} and {slowness}.")
    model = pdes.Model(params=Params(pairs, slowness), jit=jit)
    model.add(Producer, pairs)
    model.add(Consumer, pairs)
    model.metric("Items consumed", Consumer, "consumed", "sum")
    return model


def summarize(model: pdes.Model, result: pdes.Result) -> dict[str, Any]:
    return {
        "made": int(result.states(Producer).made.sum()),
        "consumed": int(result.states(Consumer).consumed.sum()),
    }
