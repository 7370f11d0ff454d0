"""Protocols that run an event only once nothing earlier can reach its LP."""
