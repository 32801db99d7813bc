"""Find the points of a curve that a fit should go without.

- `suspicion`: which fits show a sign of a fault. Only their curves are screened;
- `outline`: without a model, the points that are safe to start from, and those that sit at a limit;
- `judge`: how far each point lies from a fit of some of them, and whether a group of points follows it;
- `consensus`: the search for the points that agree on one model;
- `choose`: the groups at the ends of a sweep, and the reason for each point that is left out.
"""

from pvlab.extraction._screen.choose import screen
from pvlab.extraction._screen.suspicion import suspect

__all__ = ["screen", "suspect"]
