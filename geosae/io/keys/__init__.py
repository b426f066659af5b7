"""Ids, names, columns and periods: what rows and columns are found and matched by."""
