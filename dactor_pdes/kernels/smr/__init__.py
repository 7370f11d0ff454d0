"""The event loop of slow message relaxation."""
