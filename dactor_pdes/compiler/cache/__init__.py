"""Knowing a model's machine code by a digest, so that it is compiled once."""
