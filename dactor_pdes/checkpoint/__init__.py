"""A run's state at a consistent point, in memory and in a file."""
