"""Lattices, boundaries, laws, media, random fields and units."""
