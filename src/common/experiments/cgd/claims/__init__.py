"""The claims of Schäfer and Anandkumar, "Competitive Gradient Descent", by subject."""
