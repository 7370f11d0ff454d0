"""A model's links and first values, on their way from the user's arrays to the processors."""
