"""What a run is asked to do: profiles, options, and where the notebooks are."""
