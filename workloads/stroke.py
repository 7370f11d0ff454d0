"""A stroke service: an acute unit and a rehabilitation unit, alone or in a ring of hospitals.

The figures are those of Monks, Worthington, Allen, Pitt, Stein and James, "A modelling tool for
capacity planning in acute and community stroke services", BMC Health Services Research 16, 2016.
"""

import math
from collections.abc import Generator
from decimal import Context, Decimal
from typing import Any, NamedTuple

import numpy as np

import dactor_pdes as pdes

UNTIL = 7300.0  # days
Steps = Generator[Any, Any, None]
ACUTE, REHAB = range(2)
STROKE, TIA, NEURO, OTHER = range(4)  # the kinds of patient
TO_REHAB, TO_ESD, ELSEWHERE = range(3)  # ESD is early supported discharge.
_MOST_COUNTED = 128  # patients in a unit

# By unit and kind: the mean days between arrivals from outside.
_GAPS = [[1.2, 9.3, 3.6, 3.2], [21.8, math.inf, 31.7, 28.6]]
# By unit and kind: the shares that go on to rehabilitation, and to ESD.
_ROUTES = [
    [(0.24, 0.13), (0.01, 0.01), (0.11, 0.05), (0.05, 0.10)],
    [(0.0, 0.40), (0.0, 0.0), (0.0, 0.09), (0.0, 0.13)],
]
# By unit, kind and destination: a stay's mean and deviation.
_STAYS = [
    [[(7.4, 8.61), (4.6, 4.8), (7.0, 8.7)], [(1.8, 2.3)] * 3, [(4.0, 5.0)] * 3, [(3.8, 5.2)] * 3],
    [
        [(28.4, 27.2), (30.3, 23.1), (28.4, 27.2)],
        [(18.7, 23.5)] * 3,
        [(27.6, 28.4)] * 3,
        [(16.1, 14.1)] * 3,
    ],
]


class Params(NamedTuple):
    gaps: np.ndarray
    routes: np.ndarray
    log_means: np.ndarray
    log_deviations: np.ndarray
    patience: float
    drive: float
    warmup: float


class Ambulance(NamedTuple):
    kind: int


class Hospital(pdes.LP):
    """`census[unit, n]` counts the days on which a unit had n patients."""

    acute: pdes.Resource
    rehab: pdes.Resource
    census: np.ndarray = np.zeros((2, _MOST_COUNTED), np.int64)
    transfers: int = 0

    def start(self, ctx: pdes.Context) -> None:
        ctx.process(self.audit(ctx))
        for unit in (ACUTE, REHAB):
            for kind in (STROKE, TIA, NEURO, OTHER):
                if ctx.params.gaps[unit, kind] < math.inf:
                    ctx.process(self.arrivals(ctx, unit, kind))

    def on_ambulance(self, ctx: pdes.Context, ambulance: Ambulance) -> None:
        ctx.process(self.acute_care(ctx, ambulance.kind, False))

    def audit(self, ctx: pdes.Context) -> Steps:
        yield ctx.timeout(ctx.params.warmup)
        while True:
            self.census[ACUTE, min(self.acute.count, _MOST_COUNTED - 1)] += 1
            self.census[REHAB, min(self.rehab.count, _MOST_COUNTED - 1)] += 1
            yield ctx.timeout(1.0)

    def arrivals(self, ctx: pdes.Context, unit: int, kind: int) -> Steps:
        while True:
            yield ctx.timeout(ctx.exponential(ctx.params.gaps[unit, kind]))
            if unit == ACUTE:
                ctx.process(self.acute_care(ctx, kind, ctx.lps > 1))
            else:
                ctx.process(self.rehabilitation(ctx, kind))

    def acute_care(self, ctx: pdes.Context, kind: int, may_transfer: bool) -> Steps:
        with self.acute.request() as bed:
            if may_transfer and not bed.triggered:
                yield bed | ctx.timeout(ctx.params.patience)
                if not bed.triggered:
                    self.transfers += ctx.now >= ctx.params.warmup
                    neighbour = (ctx.id + (1 if ctx.random() < 0.5 else -1)) % ctx.lps
                    ctx.send(neighbour, ctx.params.drive, Ambulance(kind))
                    return
            yield bed
            destination, days = self.plan_stay(ctx, ACUTE, kind)
            yield ctx.timeout(days)
        if destination == TO_REHAB:
            yield from self.rehabilitation(ctx, kind)

    def rehabilitation(self, ctx: pdes.Context, kind: int) -> Steps:
        with self.rehab.request() as bed:
            yield bed
            yield ctx.timeout(self.plan_stay(ctx, REHAB, kind)[1])

    def plan_stay(self, ctx: pdes.Context, unit: int, kind: int) -> tuple[int, float]:
        """Where the patient will go next, and after how many days."""
        params, draw = ctx.params, ctx.random()
        to_rehab, to_esd = params.routes[unit, kind, 0], params.routes[unit, kind, 1]
        to = TO_REHAB if draw < to_rehab else TO_ESD if draw < to_rehab + to_esd else ELSEWHERE
        stay = unit, kind, to
        return to, ctx.lognormal(params.log_means[stay], params.log_deviations[stay])


def build(
    hospitals: int = 1,
    acute_beds: int = 0,
    rehab_beds: int = 0,
    admissions: float = 1.0,
    stays: float = 1.0,
    patience: float = 0.5,
    drive: float = 0.125,
    warmup: float = 1095.0,
    jit: bool = True,
) -> pdes.Model:
    """
    hospitals: in a ring
    acute_beds: of each hospital; 0 for no limit
    rehab_beds: likewise
    admissions: a factor on all arrival rates
    stays: a factor on all lengths of stay
    patience: the days that a patient waits for an acute bed, before going to a neighbour
    drive: the days that such a transfer takes
    warmup: the days before which nothing is counted
    jit: compile the model
    """
    for name, value in (("admissions", admissions), ("stays", stays), ("drive", drive)):
        if not 0 < value < math.inf:
            raise ValueError(f"{name} must be above 0, not {value}.")
    if hospitals < 1 or not all(each >= 0 for each in (acute_beds, rehab_beds, patience, warmup)):
        raise ValueError("hospitals must be at least 1, and beds, patience and warmup at least 0.")
    means, deviations = np.moveaxis(np.array(_STAYS) * stays, -1, 0)
    variances = _log((deviations / means) ** 2, plus=1)
    shapes = _log(means) - variances / 2, np.sqrt(variances)
    times = map(float, (patience, drive, warmup))
    params = Params(np.array(_GAPS) / admissions, np.array(_ROUTES), *shapes, *times)
    model = pdes.Model(params=params, lookahead=drive, jit=jit)
    units = (pdes.Resource(each or 10**9, warmup=warmup) for each in (acute_beds, rehab_beds))
    model.add(Hospital, hospitals, **dict(zip(("acute", "rehab"), units, strict=True)))
    return model


def _log(values: np.ndarray, plus: int = 0) -> np.ndarray:
    """Correctly rounded. NumPy's last bit depends on the CPU, and would make this another model."""
    precise = Context(prec=40)
    logs = (float(precise.ln(precise.add(plus, Decimal(each)))) for each in values.ravel().tolist())
    return np.reshape([*logs], values.shape)


def _chance_of_delay(result: pdes.Result, unit: int, beds: int) -> float:
    """P(N = beds) / P(N <= beds), from a run with no limit on beds."""
    days = np.sum(list(result.states(Hospital).census), axis=0)[unit]
    return float(days[beds]) / (float(days[: beds + 1].sum()) or math.nan)


def summarize(model: pdes.Model, result: pdes.Result) -> dict[str, Any]:
    """Means over the hospitals. The chances of delay are for the service's own 10 and 12 beds."""
    states = result.states(Hospital)
    return {
        "hospitals": model.lps,
        "acute_patients": float(states["acute.mean_level"].mean()),
        "rehab_patients": float(states["rehab.mean_level"].mean()),
        "acute_wait": float(states["acute.mean_wait"].mean()),
        "transfers": int(states.transfers.sum()),
        "acute_delay": _chance_of_delay(result, ACUTE, 10),
        "rehab_delay": _chance_of_delay(result, REHAB, 12),
    }
