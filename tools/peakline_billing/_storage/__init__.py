"""The database: its schema, what comes into it, and the readings that come out."""
