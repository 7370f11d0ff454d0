"""Sampling the model over simulated time."""
