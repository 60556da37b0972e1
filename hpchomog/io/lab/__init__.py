"""Laboratory tables: permeabilities, radii and mercury curves, in whatever dialect they come."""
