"""What the claims of every notebook have in common: their form, and the standard of evidence."""
