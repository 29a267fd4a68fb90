"""`make bench`: each hop, measured beside its peer or its physical limit."""
