"""Is `converged` true, and do the intervals cover? Run `python -m benchmarks.calibration`."""
