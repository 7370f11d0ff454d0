"""Processors, the exchange between them, and the driver that coordinates them."""
