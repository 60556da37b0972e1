"""Users' files, in whatever dialect they come, to numbers with units."""
