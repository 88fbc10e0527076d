"""Logs of a network: CSV with one row for each service or outside arrival."""

COLUMNS = ("station", "start", "end", "next")
ARRIVAL_NAME, EXIT_NAME = "arrival", "exit"
