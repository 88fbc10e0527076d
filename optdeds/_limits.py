"""The largest input that is accepted. docs/limits.md states the same figures."""

FILE_BYTES = 10_000_000
TABLES = 500_000
"""Tables and lists in one problem."""
VALUES = 1_000_000
"""Numbers and texts in one problem."""
NAME_CHARACTERS = 200
NESTING = 50
FORMULA_CHARACTERS = 20_000
LIST_ENTRIES = 100_000
"""Numbers in a list that a formula puts together."""
OPERATIONS = 1_000_000
"""Distinct scalar operations in all of a problem's formulas and their derivatives together."""
STEPS = 10_000_000
"""Steps of work in reading and differentiating those formulas. Repeated work counts again."""
VARIABLES = 20_000
"""Numbers to decide: each entry of a list counts."""
CONSTRAINTS = 1_000
"""Limits in `subject_to`, sums, and rows of probabilities that need holding to their total."""
COEFFICIENTS = 1_000_000
"""Linear constraints times variables."""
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
DATA_FILE_BYTES = 1_000_000_000
DATA_ROWS = 10_000_000
MISTAKES = 50
"""Mistakes reported for one file."""
