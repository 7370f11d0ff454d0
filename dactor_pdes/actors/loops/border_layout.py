"""Dividing a processor's region into its border, the zone behind that, and the inland."""

import math

import numpy as np

from ...kernels.border_zone.border import SITE_BYTES, Border, BorderLp, BorderSite
from ...kernels.native.hash_table import new_table
from ...state.link_table import Ids, places_in
from ..layout import Layout
from .base import give_histories

# No result depends on these. A wait that spreads beyond the zone holds back the whole inland.
_ZONE_HOPS = 16
_FEWEST_SHARERS = 1 << 15  # The Sites of fewer LPs take little room.
_WIDEST_SHARER = 4 * SITE_BYTES  # Beside a wider row, so does a Site.


def new_border(layout: Layout) -> Border:
    """Lay out this processor's Border."""
    inputs, outputs = layout.crossings()
    inputs = inputs[np.argsort(inputs["target"], kind="stable")]
    processors = layout.engine.processors
    outputs = outputs[np.unique(outputs["source"] * processors + outputs["peer"], True)[1]]
    lps = np.union1d(inputs["target"], outputs["source"])
    border_lps = np.zeros(len(lps), BorderLp.dtype())
    border_lps["lp"] = lps
    for name, ends in (("input", inputs["target"]), ("output", outputs["source"])):
        border_lps[f"first_{name}"] = np.searchsorted(ends, lps, "left")
        border_lps[f"end_{name}"] = np.searchsorted(ends, lps, "right")
    first, own = layout.keep(border_lps), layout.own_ids
    inland, spared = _find_inland(layout, lps)
    sites = give_histories(layout, BorderSite, spared)
    sites["held_from"] = math.inf
    places = places_in(own, lps) - spared * (lps >= inland.stop)
    sites["border_lp"][places] = first + border_lps.itemsize * np.arange(len(lps))
    return Border.new(
        layout.memory,
        engine=layout.engine,
        border_lps=first,
        count=len(lps),
        inputs=layout.keep(inputs),
        outputs=layout.keep(outputs),
        heard=new_table(layout.memory),
        due=layout.buffer(),
        held=layout.buffer(),
        inland_first=inland.start,
        inland_end=inland.stop,
        common=BorderSite.new(layout.memory, held_from=math.inf) if spared else 0,
        spared_bytes=spared * SITE_BYTES,
    )


def _find_inland(layout: Layout, border: np.ndarray) -> tuple[range, int]:
    """Its ids, and how many LPs share one Site: all of those, or none."""
    own = layout.own_ids
    enough = max(_FEWEST_SHARERS, len(own) / 2)  # The other Sites lose their prefetching.
    inland, count = _longest_run(own, border)
    if count < enough or sum(rows.nbytes for rows in layout.rows) > _WIDEST_SHARER * len(own):
        return inland, 0
    zone = front = border
    for _ in range(_ZONE_HOPS):
        front = np.setdiff1d(layout.neighbours(front), zone, assume_unique=True)
        zone = np.union1d(zone, front)
    deep, count = _longest_run(own, zone)
    return (deep, count) if count >= enough else (inland, 0)


def _longest_run(own: Ids, avoided: np.ndarray) -> tuple[range, int]:
    """The ids that span the most of `own` and none of `avoided`, and how many of `own` that is."""
    fences = np.concatenate([[-1], places_in(own, avoided), [len(own)]])
    widest = int(np.diff(fences).argmax())
    first, end = int(fences[widest]) + 1, int(fences[widest + 1])
    return range(own[first], own[end - 1] + 1) if first < end else range(0), end - first
