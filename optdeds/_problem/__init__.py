"""From a file or a dict to a problem, with errors that point at the key."""
