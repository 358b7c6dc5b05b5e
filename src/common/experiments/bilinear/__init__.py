"""Notebook 02: races on bilinear games, and a WGAN that is nearly one."""
