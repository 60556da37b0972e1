"""The fit of a whole distribution of measured samples, by a simulated likelihood.

1. `samples` holds what was measured, and which measurements depend on each other.
2. `forecast` has the ranks simulate ln K at one point, and extends that to the points nearby.
3. `density` turns a forecast into the likelihood of the samples, with its exact gradient, and `maximum` climbs it.
4. `search` alternates the two, on as many realizations as the intervals need. `profile` gives those.
5. `check` compares the fitted distribution with the measured one, and `estimates` gathers the figures.
"""
