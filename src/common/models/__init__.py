"""The networks that the notebooks train. Internal to the notebooks."""
