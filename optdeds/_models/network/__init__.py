"""Open and closed queueing networks."""
