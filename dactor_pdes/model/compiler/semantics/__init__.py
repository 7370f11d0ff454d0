"""What makes compiled handlers mean what they mean in Python."""
