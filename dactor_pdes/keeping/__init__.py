"""Keeping a long run alive and even: checkpoints, recovery from faults, and rebalancing."""
