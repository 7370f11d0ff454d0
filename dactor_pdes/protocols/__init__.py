"""Synchronisation protocols: reports in, orders out. Nothing here does I/O."""

from .base import Protocol
from .sequential import Sequential
from .window import Window

PROTOCOLS: dict[str, type[Protocol]] = {each.name: each for each in (Sequential, Window)}
