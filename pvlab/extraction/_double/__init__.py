"""Two diodes, on the plain solver.

`search` finds the best pair, and `verdict` tells whether the data need it.
A dark sweep goes through the same steps, even for one diode. `bounded` poses the literature's benchmark.
"""
