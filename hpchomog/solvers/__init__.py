"""The corrector problem on one lattice."""
