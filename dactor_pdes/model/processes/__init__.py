"""Processes and resources in SimPy's style, for `jit=False` models.

Python cannot copy a generator, so each generator function becomes a state machine whose locals lie
in the LP's state. A suspended process is then rolled back, saved and moved like any field.
"""
