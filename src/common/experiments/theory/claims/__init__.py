"""The claims that notebook 01 judges, by paper and subject."""
