"""Continuous-time Markov chains that users write themselves."""
