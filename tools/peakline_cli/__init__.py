"""The `peakline` command. Each command imports what it needs only when it runs."""

from peakline_cli._main import main

__all__ = ["main"]
