"""The rounds of `smr`, with the driver as master."""
