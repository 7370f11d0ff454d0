"""Examining a model's code: what it refers to, and whether it is repeatable."""
