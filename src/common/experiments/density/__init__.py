"""The runs behind the notebook on density estimation."""
