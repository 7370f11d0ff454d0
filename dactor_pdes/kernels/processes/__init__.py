"""Compiled processes and resources. `model/processes/` is the same in Python."""
