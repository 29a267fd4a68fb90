"""The `billing` commands: each hands its flags to the office, and prints the answer."""

from peakline_cli._billing.flags import register

__all__ = ["register"]
