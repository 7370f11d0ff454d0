"""Working with a simulation while it runs, from this process or from another."""
