"""One module for each part of the office. Their templates are in ../templates."""
