"""The least stock that meets a service target, found by Optuna. Needs `pip install "optuna>=5"`.

python examples/base_stocks.py

A warehouse supplies two shops. Each site orders a unit for each that it is asked for, so its stock
and open orders always add up to its base stock. A customer who finds no stock waits.
"""

from typing import NamedTuple

import dactor_pdes as pdes

UNTIL, WARMUP = 400.0, 40.0  # days
TARGET = 0.95  # the share of customers served from stock


class Levels(NamedTuple):
    warehouse: int
    shop: int


class Chain(pdes.LP):
    warehouse: pdes.Container = pdes.Container(warmup=WARMUP)
    north: pdes.Container = pdes.Container(warmup=WARMUP)
    south: pdes.Container = pdes.Container(warmup=WARMUP)
    at_once: pdes.Tally = pdes.Tally(WARMUP)

    def start(self, ctx):
        if ctx.params.warehouse:
            self.warehouse.put(ctx.params.warehouse)
        for shop in (self.north, self.south):
            shop.put(ctx.params.shop)
            ctx.process(self.sell(ctx, shop))

    def sell(self, ctx, shop):
        while True:
            yield ctx.timeout(ctx.exponential(0.5))
            self.at_once.add(ctx.now, 1.0 if shop.level >= 1 else 0.0)
            shop.get(1)
            # Only customers draw, so with common seeds all levels meet the same demand and delays.
            ctx.process(self.make(ctx, ctx.uniform(4.0, 8.0)))
            ctx.process(self.ship(ctx, shop))

    def make(self, ctx, days):
        yield ctx.timeout(days)
        yield self.warehouse.put(1)

    def ship(self, ctx, shop):
        yield self.warehouse.get(1)
        yield ctx.timeout(1.0)
        yield shop.put(1)


def build(warehouse: int = 24, shop: int = 6) -> pdes.Model:
    model = pdes.Model(params=Levels(warehouse, shop))  # New params need no compiling.
    model.add(Chain)
    return model


def summarize(model: pdes.Model, result: pdes.Result) -> dict[str, float]:
    chain = result.states(Chain).iloc[0]
    in_shops = chain["north.mean_level"] + chain["south.mean_level"]
    return {"cost": chain["warehouse.mean_level"] + 2 * in_shops, "service": chain["at_once.mean"]}


def evaluate(levels: dict[str, int], replications: int, seed: int):
    """The means and intervals of one choice. Choices that get one seed have common seeds."""
    options = {"until": UNTIL, "summarize": summarize, "common_seeds": True, "seed": seed}
    sweep = pdes.sweep(build, [levels], replications=replications, **options)
    return sweep.summary.set_index("metric")


def search(trials: int, replications: int) -> list[dict[str, int]]:
    """The choices that seemed to meet the target, cheapest first."""
    import optuna

    def cost(trial):
        levels = {
            "warehouse": trial.suggest_int("warehouse", 10, 40),
            "shop": trial.suggest_int("shop", 2, 14),
        }
        means = evaluate(levels, replications, seed=0)["mean"]
        trial.set_constraint("shortfall", TARGET - means["service"])
        return means["cost"]

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0))
    study.optimize(cost, n_trials=trials)
    feasible = [each for each in study.trials if each.constraints["shortfall"] <= 0]
    ranked = {
        tuple(each.params.items()): None for each in sorted(feasible, key=lambda each: each.value)
    }
    return [dict(each) for each in ranked]


def confirm(candidates: list[dict[str, int]], replications: int) -> dict[str, int] | None:
    """The first that meets the target on fresh seeds.

    A search favours the choices that its own seeds flatter, so its winner often falls short.
    """
    for seed, levels in enumerate(candidates, 1):
        figures = evaluate(levels, replications, seed)
        cost, service = figures.loc["cost"], figures.loc["service"]
        verdict = "meets" if service.low >= TARGET else "is not shown to meet"
        print(
            f"{levels} costs {cost['mean']:.1f} a day, and serves {service.low:.2%} to "
            f"{service.high:.2%} from stock: it {verdict} the target."
        )
        if service.low >= TARGET:
            return levels
    return None


if __name__ == "__main__":
    print("Chosen:", confirm(search(trials=100, replications=5), replications=200))
