"""Images and grids of cells from their files, a few planes at a time. `opening.open_stack` is the way in."""
