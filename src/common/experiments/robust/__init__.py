"""Training a digit classifier against bounded perturbations (He et al., GDA-AM, Appendix D.4)."""
