"""What `self`, `ctx`, queues and values are to Numba."""
