"""Solvers without iteration: chains in closed form, and tiny lattices by elimination."""
