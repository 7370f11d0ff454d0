"""State at a consistent point, in a form that any placement and protocol can take over."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..partition.placement import Placement
from ..state.payloads import handles_in
from . import containers

OBJECTS, BOXES, CELLS = "objects", "boxes", "cells"


class RunState(NamedTuple):
    """LPs and their pending events."""

    ids: list[np.ndarray]  # by schema, rising
    rows: list[np.ndarray]  # by schema: each LP's bytes
    events: np.ndarray  # as words
    # By LP: each queue's slots, under "queue FIELD", OBJECTS and CELLS. By handle: BOXES.
    blobs: dict[str, dict[int, bytes]]

    def part(self, placement: Placement, rank: int) -> "RunState":
        """What belongs on one processor."""
        chosen = [placement.owners(each) == rank for each in self.ids]
        events, blobs = self.events[placement.owners(self.events[:, 3]) == rank], {}
        for name, each in self.blobs.items():
            keys = np.fromiter(each, np.int64, len(each))
            kept = handles_in(events) if name == BOXES else keys[placement.owners(keys) == rank]
            blobs[name] = {key: each[key] for key in kept.tolist()}
        ids, rows = (
            [each if mask.all() else each[mask] for each, mask in zip(arrays, chosen, strict=True)]
            for arrays in (self.ids, self.rows)
        )
        return RunState(ids, rows, events, blobs)

    def encode(self) -> list[memoryview]:
        """As the pieces of a checkpoint's part. Large arrays are not copied."""
        arrays: list[np.ndarray] = []

        def put(values: np.ndarray) -> int:
            arrays.append(values)
            return len(arrays) - 1

        header = {
            "ids": [put(as_runs(each)) for each in self.ids],
            "rows": list(map(put, self.rows)),
            "events": put(self.events),
            "blobs": {
                name: [
                    put(np.array([(key, len(blob)) for key, blob in each.items()], np.int64)),
                    put(np.frombuffer(b"".join(each.values()), np.uint8)),
                ]
                for name, each in self.blobs.items()
            },
        }
        return [memoryview(each) for each in containers.encode(header, arrays)]

    @classmethod
    def decode(cls, data: bytes | bytearray) -> "RunState":
        rest = memoryview(data)[data.index(b"\n") + 1 :]

        def read(size: int) -> memoryview:
            nonlocal rest
            taken, rest = rest[:size], rest[size:]
            return taken

        header, arrays = containers.decode(bytes(data[: len(data) - len(rest)]), read)
        return cls.from_header(
            header, arrays.__getitem__, [_from_runs(arrays[each]) for each in header["ids"]]
        )

    @classmethod
    def from_header(
        cls, header: dict[str, Any], get: Callable[[int], np.ndarray], ids: list[np.ndarray]
    ) -> "RunState":
        """From the arrays that `header` names. A checkpoint of version 1 has them in its own."""
        blobs = {}
        for name, (index, data) in header["blobs"].items():
            keys, sizes = get(index).reshape(-1, 2).T.tolist()
            spans = itertools.pairwise(itertools.accumulate(sizes, initial=0))
            blobs[name] = {
                k: get(data)[a:b].tobytes() for k, (a, b) in zip(keys, spans, strict=True)
            }
        return cls(ids, list(map(get, header["rows"])), get(header["events"]), blobs)


def as_runs(ids: np.ndarray) -> np.ndarray:
    """The first id and the length of each run of consecutive ones."""
    starts = np.flatnonzero(np.diff(ids, prepend=ids[:1]) != 1)
    return np.stack([ids[starts], np.diff(starts, append=len(ids))], axis=1).astype(np.int64)


def _from_runs(runs: np.ndarray) -> np.ndarray:
    firsts, sizes = runs.T
    return np.asarray(np.repeat(firsts - (sizes.cumsum() - sizes), sizes) + np.arange(sizes.sum()))
