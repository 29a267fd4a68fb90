"""The billing back end: tariffs, rating, ingest, bills and exports."""
