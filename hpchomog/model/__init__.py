"""Lattices, radius laws, random fields and units: NumPy and SciPy only."""
