"""Approximate solves for conjugate gradients, from the cheapest to the surest: multigrid, forest, Cholesky."""
