"""The equation of one diode or two: current, voltage and key points."""

from pvlab.diode.equation import current, key_points, voltage

__all__ = ["current", "key_points", "voltage"]
