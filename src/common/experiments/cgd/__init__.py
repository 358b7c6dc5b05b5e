"""The runs behind the notebook on competitive gradient descent."""
