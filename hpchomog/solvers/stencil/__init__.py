"""A lattice in memory: its checkerboard layout, its slabs over ranks, and the kernels that sweep it."""
