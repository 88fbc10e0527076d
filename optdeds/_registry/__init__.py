"""Which plugins are installed."""
