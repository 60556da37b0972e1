"""Laboratory files to numbers with units. `readers` is the way in.

A file passes through four steps:

1. `formats` turns text, a workbook, a well log or numbers in memory into grids of cells.
2. `layout` finds the table in a grid: its header, its rows, and what lies beside and below it.
3. `meaning` says what a column's name states, and which column holds the quantity that is wanted.
4. `values` reads that column. Each row is read, or counted as left out, or refused.

`samples`, `radii`, `mercury` and `plugs` put these steps together for each kind of measurement.
"""
