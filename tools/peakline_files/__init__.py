"""Tables and load files, as people save them. Nothing here is public."""
