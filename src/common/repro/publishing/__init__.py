"""What a reader gets: figures, tables, claims, the manifest and the report."""
