"""The claims that notebook 02 judges, by paper and subject."""
