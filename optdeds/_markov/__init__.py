"""Chains, exponential networks and long-run exponential lines, all as one Markov form."""
