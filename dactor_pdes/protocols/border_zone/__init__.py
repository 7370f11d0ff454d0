"""Protocols for models laid out in space."""
