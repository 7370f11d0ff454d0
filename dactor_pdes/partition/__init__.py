"""Sharing LPs out among processors."""
