"""The sentence that says what limits a run."""

import pytest

from dactor_pdes.steering.bottleneck import name_bottleneck


@pytest.mark.parametrize(
    ("working", "verdict"),
    [
        ([0.3, 0.9], "Processor 1 is overloaded: it works 90% of the time and the others 30%"),
        ([0.08, 0.04], "Processors wait 94% of the time"),
        ([0.9, 0.8], "The events themselves set the speed"),
    ],
)
def test_an_overload_is_named_only_if_the_busiest_processor_is_busy(working, verdict):
    rates = {"rate": 1e6, "undone_rate": 0.0, "superstep_rate": 10.0}
    shape = {"rows": [0, 1], "processors": 2, "by_worker": [], "is_concurrent": True}
    picture = rates | shape | {"working": working, "exchanging": [0.0, 0.0]}
    assert name_bottleneck(picture).startswith(verdict)
