"""Making text in compiled code, character for character as Python makes it."""
