"""What `auto` decides during a run: a head start, when to scale out, and which protocol."""
