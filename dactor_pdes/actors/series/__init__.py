"""A processor's part in the series of a run: its metrics and its samples."""
