"""What an account used, from its records, and every reason to doubt it."""
