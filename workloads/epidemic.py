"""SEIR on a network of contacts that no one process need hold, with a lockdown."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

import dactor_pdes as pdes

UNTIL = 365.0
_PASSING_DAYS = 0.5  # The first part of the latent period, which is the links' delay.
_PEOPLE_IN_A_PART = 250_000
_LEAST_DAYS = 1e-6


class Params(NamedTuple):
    rate: float
    latent_days: float
    infectious_days: float
    seed_spacing: int
    lockdown_at: float
    lockdown_effect: float
    contacts_each: int  # that a person chooses; 0 if they come from a file


class Exposure(NamedTuple):
    pass


class Onset(NamedTuple):
    pass


class Recovery(NamedTuple):
    pass


class Lockdown(NamedTuple):
    pass


class Person(pdes.LP):
    """A person is exposed at most once, then infectious for a time, and then immune."""

    age: float = math.nan
    exposed_at: float = math.nan
    is_infected: bool = False  # exposed or infectious
    was_infected: bool = False
    is_locked_down: bool = False

    def start(self, ctx: pdes.Context) -> None:
        if ctx.id % ctx.params.seed_spacing == 0:
            self.catch(ctx)

    def on_exposure(self, ctx: pdes.Context, exposure: Exposure) -> None:
        if self.was_infected:
            return
        if not (self.is_locked_down and ctx.random() < ctx.params.lockdown_effect):
            self.catch(ctx)

    def on_onset(self, ctx: pdes.Context, onset: Onset) -> None:
        days = ctx.exponential(ctx.params.infectious_days)
        ctx.send(ctx.id, days, Recovery())
        for index in range(ctx.degree()):
            # Only the first infectious contact along a link is drawn.
            rate, exposure = ctx.params.rate * ctx.link_weight(index), ctx.exponential(1.0)
            if exposure < rate * days:
                ctx.send(ctx.neighbour(index), _PASSING_DAYS + exposure / rate, Exposure())

    def on_recovery(self, ctx: pdes.Context, recovery: Recovery) -> None:
        self.is_infected = False

    def on_lockdown(self, ctx: pdes.Context, lockdown: Lockdown) -> None:
        self.is_locked_down = True

    def catch(self, ctx: pdes.Context) -> None:
        self.is_infected, self.was_infected, self.exposed_at = True, True, ctx.now
        ctx.send(ctx.id, ctx.exponential(ctx.params.latent_days), Onset())


def build(
    population: int = 100_000,
    contacts_each: int = 10,
    people: str | None = None,
    contacts: str | None = None,
    rate: float = 0.06,
    latent_days: float = 3.0,
    infectious_days: float = 5.0,
    first_cases: float = 0.001,
    lockdown_at: float = math.inf,
    lockdown_effect: float = 0.7,
    far_share: float = 1.0,
    network_seed: int = 0,
    jit: bool = True,
) -> pdes.Model:
    """
    population: how many people, unless they come from a file
    contacts_each: their mean number of contacts, which is even, unless those come from a file
    people: a Parquet or CSV file, or a folder of them, with a column age, or id, or both
    contacts: the same, with the columns source and target, and perhaps hours
    rate: of infection along one contact, for each day and each of its hours
    latent_days: the mean time from exposure until a person is infectious
    infectious_days: the mean time for which a person is infectious
    first_cases: the share of people who are exposed at the start
    lockdown_at: the count of infected people past which a lockdown begins, by a daily look
    lockdown_effect: the share of exposures that a lockdown prevents
    far_share: of the generated contacts, those with anyone; the others stay in a city of 250,000
    network_seed: for the generated contacts
    jit: compile the model
    """
    shares = 0 < first_cases <= 1 and 0 <= lockdown_effect <= 1 and 0 <= far_share <= 1
    if not (shares and 0 <= rate < math.inf and min(latent_days, infectious_days) >= _LEAST_DAYS):
        raise ValueError(
            "first_cases, lockdown_effect and far_share must be shares, the first above 0; rate 0 "
            "or more; and latent_days and infectious_days above 0."
        )
    count, first_id, fields = _read_people(people) if people else (population, 0, {})
    if count < 2 or contacts_each < 2 or contacts_each % 2:
        raise ValueError(
            f"There must be 2 or more people and an even contacts_each, not {count} and "
            f"{contacts_each}."
        )
    chosen = 0 if contacts else contacts_each // 2
    course = map(float, (rate, latent_days, infectious_days))
    lockdown = float(lockdown_at), float(lockdown_effect)
    params = Params(*course, round(1 / first_cases), *lockdown, chosen)  # type: ignore[call-arg,arg-type]
    model = pdes.Model(lookahead=_PASSING_DAYS, params=params, jit=jit)
    model.add(Person, count, **fields)
    pairs = (
        _read_contacts(contacts, first_id)
        if contacts
        else _meet(count, chosen, network_seed, far_share)
    )
    for one, other in (("source", "target"), ("target", "source")):
        hours = pairs["hours"] if "hours" in pairs.columns else None
        model.connect(pairs[one], pairs[other], _PASSING_DAYS, weights=hours)
    model.metric("infected", Person, "is_infected", "sum")
    model.metric("ever infected", Person, "was_infected", "sum")
    return model


def advance_options(model: pdes.Model) -> dict[str, Any]:
    """The arguments with which `Simulation.advance` brings in the lockdown."""
    is_open = True

    def look(simulation: pdes.Simulation) -> bool:
        nonlocal is_open
        if is_open and simulation.metrics()["infected"] > model.params.lockdown_at:
            is_open = False
            simulation.command(range(model.lps), Lockdown())
        return False

    return {"stop": look, "every": 1.0} if model.params.lockdown_at < math.inf else {}


def summarize(model: pdes.Model, result: pdes.Result) -> dict[str, Any]:
    """From the series, so that the people's states need not come to this process."""
    series, commands = result.series(), result.commands()
    summary: dict[str, Any] = {"people": model.lps}
    if len(series):
        summary["final_size"] = float(series["ever infected"].iloc[-1]) / model.lps
        summary["peak_infected"] = int(series["infected"].max())
        summary["peak_day"] = float(series.index[int(series["infected"].argmax())])
    if len(commands):
        summary["lockdown_day"] = float(commands["time"].iloc[0])
    elif model.params.contacts_each:
        summary["percolation_final_size"] = _percolate(model.params)
    return summary


def _percolate(params: Params) -> float:
    """The final size on an endless network in which each person chooses so many contacts."""
    chance = 1 - 1 / (1 + params.rate * params.infectious_days)
    chosen, own, other, spared = params.contacts_each, 1.0, 1.0, 1.0
    # `own` and `other`: that no infection comes by a contact that one chose, or was chosen for.
    for _ in range(10_000):
        but_for_one = (1 - 1 / params.seed_spacing) * own ** (chosen - 1)
        but_for_one *= math.exp(chosen * (other - 1))
        spared = but_for_one * own
        own, other = 1 - chance * (1 - spared), 1 - chance * (1 - but_for_one)
    return 1 - spared


def _meet(people: int, chosen: int, seed: int, far_share: float) -> Any:
    import dask.dataframe as dd

    part = functools.partial(
        _choose_contacts, people=people, chosen=chosen, seed=seed, far_share=far_share
    )
    firsts = range(0, people, _PEOPLE_IN_A_PART)
    return dd.from_map(part, firsts, meta=part(people), enforce_metadata=False)


def _choose_contacts(first: int, people: int, chosen: int, seed: int, far_share: float) -> Any:
    import pandas as pd

    sources = np.arange(first, min(people, first + _PEOPLE_IN_A_PART)).repeat(chosen)
    draw, neighbours = np.random.default_rng([seed, first]), len(sources) // chosen
    targets = (sources + draw.integers(1, people, len(sources))) % people
    if far_share < 1 and neighbours > 1:
        near = first + (sources - first + draw.integers(1, neighbours, len(sources))) % neighbours
        targets = np.where(draw.random(len(sources)) < far_share, targets, near)
    return pd.DataFrame({"source": sources, "target": targets}, dtype=np.int32)


def _read_people(path: str) -> tuple[int, int, dict[str, Any]]:
    """Their count, the first one's id, and their fields."""
    from ._files.numeric_tables import Column, read_table

    wanted = [Column(("id", "person", "personid"), True), Column(("age", "ageyears"), False)]
    table = read_table(path, wanted)
    fields = {"age": table["age"]} if "age" in table.columns else {}
    if "id" not in table.columns:
        return len(table), 0, fields
    first_id = next_id = 0
    spans = table["id"].map_partitions(_span_of, meta=(None, object)).compute()
    for number, (first, count, is_counting) in enumerate(spans):
        first_id, next_id = (first, first) if next_id == first_id else (first_id, next_id)
        if count and not (is_counting and first == next_id):
            raise ValueError(f"{path}: the ids must count up by one, and in part {number} do not.")
        next_id += count
    return next_id - first_id, first_id, fields


def _span_of(ids: Any) -> Any:
    import pandas as pd

    is_counting = bool(ids.notna().all() and (np.diff(ids) == 1).all())
    return pd.Series([(int(ids.iloc[0]) if len(ids) and is_counting else 0, len(ids), is_counting)])


def _read_contacts(path: str, first_id: int) -> Any:
    from ._files.numeric_tables import Column, read_table

    wanted = [
        Column(("source", "from", "person1"), True, is_required=True),
        Column(("target", "to", "person2"), True, is_required=True),
        Column(("hours", "weight"), False),
    ]
    table = read_table(path, wanted)
    return table.assign(source=table["source"] - first_id, target=table["target"] - first_id)
