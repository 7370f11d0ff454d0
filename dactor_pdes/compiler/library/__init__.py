"""What compiled code does for each operator, method and built-in function."""
