"""How large a model is solved, and how closely."""

STATES = 200_000
NUMBERS = 20_000_000
"""The states times their variables, transitions and rewards."""
TAIL = 1e-9
"""The relative error that cutting off an unbounded model may cause."""
