"""Protocols that run events early, and undo those that a straggler proves wrong."""
