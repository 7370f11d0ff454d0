"""LPs that each hold a real `simpy.Environment`. SimPy is optional: only `host.py` imports it."""
