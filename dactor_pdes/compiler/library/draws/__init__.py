"""Draws in machine code, with the values that Python's `random` and NumPy give.

A *form* is a plain function that is compiled in place of a draw. Its annotations say which
arguments it takes. The functions of this package may call each other in compiled code.
"""
