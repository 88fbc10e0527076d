"""What all kernels share. Importing this package imports numba."""

from optdeds._start_up import start_up

start_up.start()
try:
    import numba  # noqa: F401
finally:
    start_up.stop()
