"""Marsaglia and Tsang's ziggurat for the exponential: layers of equal area under its density.

A point in a random layer nearly always lies left of the layer above, and so needs no logarithm.
"""

import math

import numpy as np

LAYERS = 256
TAIL = 7.69711747013104972  # The bottom layer ends here, and takes in all that lies beyond.


def _edges() -> list[float]:
    area = (TAIL + 1) * math.exp(-TAIL)
    edges = [TAIL + 1, TAIL]
    while len(edges) < LAYERS:
        edges.append(-math.log(area / edges[-1] + math.exp(-edges[-1])))
    return [*edges, 0.0]


# Layer i has the width EDGES[i], and reaches from HEIGHTS[i] up to HEIGHTS[i + 1].
EDGES = np.array(_edges())
HEIGHTS = np.array([math.exp(-edge) for edge in _edges()])
