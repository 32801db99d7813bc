"""Key points of measured curves and their errors, from the points alone: no diode model is assumed."""

from pvlab.extraction._measured.block import MEASURED, measured_key_points

__all__ = ["MEASURED", "measured_key_points"]
