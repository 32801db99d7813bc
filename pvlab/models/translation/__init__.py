"""Measured curves at other conditions: translated, and checked against a rating."""

from pvlab.models.translation._rating import VERDICTS, check_rating
from pvlab.models.translation._translate import METHODS, translate

__all__ = ["METHODS", "VERDICTS", "check_rating", "translate"]
