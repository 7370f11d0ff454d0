"""Every processor learns every report in log2 P rounds, for any P, by Bruck's all-gather.

Each report comes with the set of peers that its processor has sent events to. So only they get a
message, and each knows whom to wait for.
"""

import numpy as np

from ..kernels.native.memory import Buffer, view
from ..protocols.base import Report
from .processor import REPORT, Processor, read_report
from .transport.exchange import GATHERING, Exchange


def rounds_for(processors: int) -> int:
    return (processors - 1).bit_length()


def is_cheaper(processors: int, recipients: float) -> bool:
    """Than a message to every peer. A round waits for the one before, so it counts double."""
    return recipients + 2 * rounds_for(processors) < processors - 1


class Gatherer:
    def __init__(self, processor: Processor, exchange: Exchange) -> None:
        self._processor, self._exchange = processor, exchange
        count = processor.processors
        # Row i is for the processor i places after this one.
        self._rows = np.zeros((count, REPORT.size + (count + 7) // 8), np.uint8)
        self._storage = np.zeros(1, Buffer.dtype())
        self._message = Buffer(self._storage.ctypes.data)
        self._message.start = self._rows.ctypes.data

    def gather(self, step: int, recipients: list[int]) -> tuple[list[Report], list[int]]:
        """All reports, and the peers that have sent events to this processor."""
        processor, rows = self._processor, self._rows
        rank, count, known = processor.rank, processor.processors, 1
        marks = np.zeros(count, bool)
        marks[recipients] = True
        rows[0, : REPORT.size] = view(processor.status, REPORT.size)
        rows[0, REPORT.size :] = np.packbits(marks, bitorder="little")
        while known < count:
            taken = min(known, count - known)
            self._message.size = rows[:taken].nbytes
            self._exchange.send(
                (rank - known) % count, step, processor.status, self._message, GATHERING
            )
            _, address, size = self._exchange.receive((rank + known) % count, step, GATHERING)
            rows[known : known + taken] = np.reshape(view(address, size), (taken, -1))
            known += taken
        by_rank = np.roll(rows, rank, axis=0)
        senders = (by_rank[:, REPORT.size + rank // 8] >> rank % 8 & 1).nonzero()[0]
        return [read_report(row.data) for row in by_rank], senders.tolist()
