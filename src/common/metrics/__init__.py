"""Measures of what a trained network produces. Internal to the notebooks."""
