"""Reading a user's functions, classes and globals without running them."""
