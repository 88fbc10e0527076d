"""Each peer, driven as its own documentation advises."""
