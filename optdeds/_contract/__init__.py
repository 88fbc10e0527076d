"""What models, estimators and the core promise each other. `optdeds.plugin` publishes it."""
