"""The papers' theorems on matrix games, checked against roots, searches and real runs."""
