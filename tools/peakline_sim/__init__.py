"""Simulated boards and buses, and the emulated chip. Nothing here is public."""
