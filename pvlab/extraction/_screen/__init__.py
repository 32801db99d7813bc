"""Find the points of a curve that a fit should go without.

- `outline`: without a model, the points that are safe to start from, and those that sit at a limit;
- `judge`: how far each point lies from a fit of some of them, and whether a group of points follows it;
- `choose`: the search that uses both, and the reason for each point that it leaves out.
"""

from pvlab.extraction._screen.choose import screen

__all__ = ["screen"]
