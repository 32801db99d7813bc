"""Key points of measured curves and their errors, from the points alone: no diode model is assumed.

`block` takes the faults of the tracer out and goes through the curves, and `key_points` reads Isc, Voc and
the peak of power from one sweep.
"""

from pvlab.extraction._measured.block import MEASURED, examine

__all__ = ["MEASURED", "examine"]
