"""Running a `jit=False` model, whose states and events are Python objects."""
