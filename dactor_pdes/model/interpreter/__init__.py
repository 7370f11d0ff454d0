"""What only `jit=False` models need."""
