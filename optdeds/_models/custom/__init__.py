"""A simulator of the user's own: a Python function of the variables and a random generator."""
