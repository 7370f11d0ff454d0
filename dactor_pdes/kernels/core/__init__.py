"""What every protocol shares: events, LPs, a handler's frame, and the engine that runs them."""
