"""The command line."""

from optdeds._cli.app import main

__all__ = ["main"]
