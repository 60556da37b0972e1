"""The mean and variance of K from realizations: what a rank computes, and what rank 0 makes of it."""
