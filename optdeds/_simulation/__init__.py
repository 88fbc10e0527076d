"""What all kernels share. Importing a module of this package imports numba."""
