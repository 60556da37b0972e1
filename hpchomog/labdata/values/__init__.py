"""From a column of cells to numbers. Each row is read, or counted as left out, or refused."""
