"""The database: the copied logs, and what is still to be sent."""
