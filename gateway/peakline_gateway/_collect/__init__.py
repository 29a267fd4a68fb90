"""Reading the boards: the poller, and the care of one unit."""
