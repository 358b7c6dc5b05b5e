"""What each notebook will need, for `--dry-run` and for the checks before a run."""
