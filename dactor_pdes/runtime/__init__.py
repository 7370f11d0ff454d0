"""Options, launching, the run loop, recovery and rebalancing."""
