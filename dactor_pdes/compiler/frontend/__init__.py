"""The front end: from a function's syntax tree to a small core, with no use of Numba.

`translation.translate` runs it. Each construct of Python is a function in `expressions.py`,
`comprehensions.py`, `calls.py`, `statements.py` or `exceptions.py`. What has none is refused.
"""
