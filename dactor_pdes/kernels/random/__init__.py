"""Each LP's random stream, and the draws from it."""
