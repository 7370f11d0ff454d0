"""Compiled hot paths. They know no model, so they are compiled once and cached on disk."""
