"""The runs behind each notebook: parameters in, data out, no plotting."""
