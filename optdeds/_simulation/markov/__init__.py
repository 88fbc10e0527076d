"""The Markov form, and the kernels that step it. `tables` and `form` import no numba."""
