"""Elimination on any graph of conductances."""
