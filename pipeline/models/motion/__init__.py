"""Models that need no weights: what differs from a fixed camera's background."""
