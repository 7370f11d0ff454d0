"""Compiling a model's classes with Numba."""
