"""Estimators of the mean and variance, and the sharing of realizations among ranks."""
