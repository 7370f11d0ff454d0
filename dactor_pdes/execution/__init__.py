"""A model as the engine calls it: compiled, as plain Python, or inside SimPy."""
