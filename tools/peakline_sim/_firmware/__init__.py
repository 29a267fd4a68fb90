"""Building the firmware, putting it on a board, and running it on an emulated chip."""
