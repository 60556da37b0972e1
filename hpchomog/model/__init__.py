"""Lattices, radius laws, random fields and units."""
