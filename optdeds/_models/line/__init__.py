"""Production lines: stations in series."""
