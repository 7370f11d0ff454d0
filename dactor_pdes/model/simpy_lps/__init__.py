"""LPs that each hold a real `simpy.Environment`. Only `host.py` imports SimPy, which is optional."""
