"""A load, and reading one from a user's file.

formats -> source -> reshape -> time_columns, load_columns -> rows -> series -> spans
"""
