"""Stored runs, checkpoints, locks, and files for other programs."""
