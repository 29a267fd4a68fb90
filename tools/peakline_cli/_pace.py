"""Tunes the interpreter for commands that go through much data."""

import gc


def collect_seldom() -> None:
    """Rows make no cycles, and looking for cycles among them takes a fifth of a bill run."""
    gc.set_threshold(100_000)
