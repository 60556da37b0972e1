"""Figures, the HTML page, and progress."""
