"""How bytes travel between processors."""
