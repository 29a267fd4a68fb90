"""Tariffs and what follows from them. Nothing here but the catalogue does any I/O."""
