"""optdeds beside its peers. Run `make bench`, or `python -m benchmarks.speed --help`."""
