"""The event loop that gives each LP a safe time of its own."""
