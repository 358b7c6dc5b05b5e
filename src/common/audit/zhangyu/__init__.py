"""Zhang and Yu, "Convergence of Gradient Methods on Bilinear Zero-Sum Games"."""
