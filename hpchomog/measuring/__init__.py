"""The conduction of a user's own medium: an image, a grid of cells or a pore network, whole or in blocks."""
