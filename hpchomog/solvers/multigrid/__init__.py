"""The preconditioners for moderate contrast: lattice multigrid, and multigrid on a forest. Start at `cycle.py`."""
