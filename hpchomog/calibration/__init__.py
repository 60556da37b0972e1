"""From a plug's mercury curve and measurements to a lattice. Knows neither MPI nor files."""
