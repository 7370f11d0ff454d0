"""Time Warp: speculation, rollback, anti-messages and fossil collection."""
