"""Compiling state beyond numbers: labels, enums, tuples, None, lists, dicts and dataclasses.

Each such value is a fixed number of words. A list, a dict or a dataclass's object is one word that
refers to a cell of its LP's heap, which the collector, the undo log and checkpoints all know.
"""
