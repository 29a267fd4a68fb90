"""The only code that touches hardware or a file system."""
