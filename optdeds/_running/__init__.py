"""Runs sample paths: which estimator, on which workers, and within what budget."""
