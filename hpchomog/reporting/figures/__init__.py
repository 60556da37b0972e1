"""The figures of a report. Each function gives None where the result holds nothing to draw."""
