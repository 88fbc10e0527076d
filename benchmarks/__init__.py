"""Studies of speed and accuracy, run from the root of a checkout."""
