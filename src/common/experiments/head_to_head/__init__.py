"""Notebook 08: what does not fit in `comparison`."""
