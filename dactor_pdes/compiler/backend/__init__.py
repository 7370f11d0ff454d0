"""From the front end's core to machine code, through Numba's inference and lowering."""
