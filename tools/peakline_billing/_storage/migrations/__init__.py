"""Brings a database of an earlier format up to date. A released step never changes."""
