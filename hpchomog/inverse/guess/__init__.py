"""A starting law, from a list of radii or from a mercury curve."""
