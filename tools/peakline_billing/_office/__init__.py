"""The clerk's work: accounts, the bill run, payments and the annual review."""
