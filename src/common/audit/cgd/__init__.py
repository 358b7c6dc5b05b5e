"""Schäfer and Anandkumar, "Competitive Gradient Descent"."""
