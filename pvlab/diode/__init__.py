"""The single-diode equation: current, voltage and key points."""

from pvlab.diode.equation import current, key_points, voltage

__all__ = ["current", "key_points", "voltage"]
