"""One package a notebook: its runs, plots, claims and needs."""
