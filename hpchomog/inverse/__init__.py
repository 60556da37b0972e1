"""From observations to parameters. Knows neither MPI nor files."""
