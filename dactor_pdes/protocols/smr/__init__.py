"""Slow message relaxation, the one approximate protocol."""
