"""The results of finished runs, kept in the repository so that a long run is paid for once."""
