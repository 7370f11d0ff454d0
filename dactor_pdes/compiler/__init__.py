"""The compiler: from a model's Python to machine code."""
