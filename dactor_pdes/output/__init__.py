"""What a run gives: its figures and tables, in memory and on disk."""
