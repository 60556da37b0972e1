"""Ranks and teams, launchers, signals and memory."""
