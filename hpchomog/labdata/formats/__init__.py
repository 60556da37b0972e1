"""From a file, or numbers in memory, to grids of cells."""
