"""What machine code refers to by name, so that another process can load it."""
