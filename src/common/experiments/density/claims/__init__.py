"""The claims that notebook 04 judges, by paper."""
