"""Which plugins are installed, and which estimator takes which job."""
