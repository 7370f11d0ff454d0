"""Operations on events and resources, and the calls that stand for `yield`.

A generator function becomes two: a *maker*, which puts its arguments in a cell, and a *step*, in
which each `yield` is a call. When a step is lowered, such a call saves the live variables in a new
cell and returns, and a switch at the step's entry leads back to just after it.
"""
