"""He, Zhao, Xi, Ho and Saad, "Solve Minimax Optimization by Anderson Acceleration"."""
