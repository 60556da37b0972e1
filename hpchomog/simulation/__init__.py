"""The forward model: from a medium to the statistics of its samples. Knows neither MPI nor files."""
