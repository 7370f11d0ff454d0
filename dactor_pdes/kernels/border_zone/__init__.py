"""The event loop for models laid out in space, which rolls all processors back at once."""
