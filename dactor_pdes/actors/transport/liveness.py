"""Telling a cut link from a peer that is only slow.

A cut link sends no word, while a slow peer's host goes on answering TCP's probes. Linux's
TCP_USER_TIMEOUT cannot tell them apart: it also ends a connection whose peer is too busy to read.
"""

import math
import socket
import struct
import sys

_MOST_PROBES, _LONGEST_INTERVAL = 100, 32767  # within Linux's bounds
_TCP_USER_TIMEOUT = 18  # A Python that was built on an old Linux lacks the name.
# `tcpi_retransmits`, `tcpi_probes` and `tcpi_segs_in` of Linux's `tcp_info`
_TRAFFIC = struct.Struct("2xBB136xI")


def probe_when_idle(connection: socket.socket, seconds: float) -> None:
    """Have the system break a socket with nothing to send, once its link is dead for so long."""
    seconds = min(seconds, _MOST_PROBES * _LONGEST_INTERVAL)
    interval = math.ceil(seconds / _MOST_PROBES)
    options = {
        "TCP_KEEPIDLE": 1,
        "TCP_KEEPALIVE": 1,  # macOS's name for it
        "TCP_KEEPINTVL": interval,
        "TCP_KEEPCNT": math.ceil(seconds / interval),
    }
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in options.items():
        if hasattr(socket, name):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
    if sys.platform == "linux":  # Dask has set one.
        connection.setsockopt(socket.IPPROTO_TCP, _TCP_USER_TIMEOUT, 0)


class Silence:
    """Counts the looks in a row at which a socket with bytes to send has had no answer."""

    def __init__(self) -> None:
        self._looks = self._segments = 0

    def look(self, connection: socket.socket) -> int:
        """The count so far. It stays 0 where the system does not say."""
        if sys.platform == "linux":
            try:
                info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TRAFFIC.size)
                retransmits, probes, segments = _TRAFFIC.unpack(info)
            except (OSError, struct.error):
                return 0
            is_unanswered = (retransmits or probes) and segments == self._segments
            self._looks, self._segments = self._looks + 1 if is_unanswered else 0, segments
        return self._looks
