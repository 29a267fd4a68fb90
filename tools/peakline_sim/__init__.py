"""Simulated boards and buses, load files, and the emulated chip."""
