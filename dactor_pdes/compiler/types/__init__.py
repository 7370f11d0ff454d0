"""The types of compiled values, how they lie in words, and the casts between them.

Each value is a fixed number of words. A list, a dict or a dataclass's object is one word that
refers to a cell of its LP's heap, which the collector, the undo log and checkpoints all know.
"""
