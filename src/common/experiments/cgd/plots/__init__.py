"""The figures of notebook 07."""
