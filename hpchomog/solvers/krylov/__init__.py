"""Conjugate gradients: the system that they see, when they stop, and what takes over when they fail."""
