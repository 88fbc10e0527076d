"""The built-in kinds of model. Each has its data, its reader and its plain simulator."""
