"""The largest input that is accepted. docs/limits.md states the same figures."""

FILE_BYTES = 10_000_000
DATA_FILE_BYTES = 1_000_000_000
NESTING = 50
FORMULA_CHARACTERS = 20_000
OPERATIONS = 1_000_000
"""Scalar operations in all of a problem's formulas and their derivatives together."""
VARIABLES = 20_000
"""Numbers to decide: each entry of a list counts."""
STATIONS = 10_000
TASKS = 50_000
SERVERS = 100_000
CUSTOMERS = 1_000_000
CAPACITY = 1_000_000
JOBS = 10_000_000
STATE_VARIABLES = 1_000
EVENT_TYPES = 10_000
DESIGNS = 10_000
"""Designs in one sweep."""
MISTAKES = 50
"""Mistakes reported for one file."""
