"""Training and scoring image GANs (He et al., GDA-AM, Section 5.2 and Appendix D.5)."""
