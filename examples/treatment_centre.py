"""Replications of the treat-sim package's model. Needs `pip install treat-sim`.

python examples/treatment_centre.py
"""

from typing import Any

from treat_sim.model import Scenario, SimulationSummary, TreatmentCentreModel

import dactor_pdes as pdes

UNTIL = 19 * 60.0  # minutes: one day's opening hours


class Centre(pdes.SimPyLP):
    examination_rooms: int = 3
    random_number_set: int = 0

    def start(self, ctx: pdes.Context) -> None:
        self.random_number_set = ctx.randrange(2**31)
        self._centre = TreatmentCentreModel(
            Scenario(self.random_number_set, n_exam=self.examination_rooms)
        )
        # The package makes its own environment. This is its `run`, without `env.run`.
        self.env = self._centre.env
        self.env.process(self._centre.arrivals_generator())

    def report(self) -> dict[str, Any]:
        self._centre.rc_period = self.env.now
        return dict(SimulationSummary(self._centre).summary_frame().iloc[0]) if self.env.now else {}


def build(examination_rooms: int = 3) -> pdes.Model:
    model = pdes.Model(jit=False)
    model.add(Centre, examination_rooms=examination_rooms)
    return model


def summarize(model: pdes.Model, result: pdes.Result) -> dict[str, Any]:
    return dict(result.states(Centre).drop(columns="examination_rooms").iloc[0])


if __name__ == "__main__":
    sweep = pdes.sweep(
        build,
        {"examination_rooms": [3, 4]},
        until=UNTIL,
        replications=20,
        summarize=summarize,
        common_seeds=True,
    )
    print(sweep.summary.query("metric == '03a_examination_wait'"))
