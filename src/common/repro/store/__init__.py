"""The cache of results and the checkpoints, with their keys and their file format."""
