"""Running a compiled model, and reading its states from rows and heaps."""
