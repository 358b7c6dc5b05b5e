"""Notebook 00: the tour."""
