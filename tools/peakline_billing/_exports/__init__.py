"""Readings and bills in formats for other systems, written as they are read."""
