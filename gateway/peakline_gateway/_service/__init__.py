"""The stages put together: the daemon, and what operators and technicians ask of it."""
