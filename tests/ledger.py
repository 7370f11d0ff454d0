"""A workload with records that compiles quickly, for tests that often start new workers."""

from typing import NamedTuple

import dactor_pdes as pdes


class Coin(NamedTuple):
    hops: int


class Entry(NamedTuple):
    hops: int


class Account(pdes.LP):
    coins: int = 0

    def start(self, ctx):
        ctx.send(ctx.id, ctx.exponential(1.0), Coin(0))

    def on_coin(self, ctx, coin: Coin):
        self.coins += 1
        if ctx.random() < 0.01:
            ctx.emit(Entry(coin.hops))
        ctx.send(ctx.randrange(ctx.lps), ctx.exponential(1.0), Coin(coin.hops + 1))


def build(lps: int = 1000):
    model = pdes.Model()
    model.add(Account, lps)
    return model
