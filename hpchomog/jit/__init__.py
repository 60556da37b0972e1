"""Numba's compiler, and the cache of what it has compiled."""
