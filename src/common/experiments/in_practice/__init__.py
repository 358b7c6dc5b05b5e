"""Notebook 09: the race of what practitioners do, which `comparison` runs."""
