"""Sampling a PyMC model: whitened at each mode, with jumps between them, and no compiling."""
