"""One realization of a model as a network of pores and throats, and its files for other programs."""
