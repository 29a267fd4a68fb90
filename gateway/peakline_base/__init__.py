"""What all the programs on a PC treat alike. Nothing here is public."""
