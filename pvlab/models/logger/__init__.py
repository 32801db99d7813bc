"""A model driven by irradiance alone, from logged maximum power points.

Di Piazza, Ragusa and Vitale, "Identification of photovoltaic array model parameters by robust linear
regression methods", ICREPQ 2009. The paper's four parameter relations were not legible in the copy used,
and are rebuilt from the key points and dP/dV = 0.
"""

from pvlab.models.logger._fit import METHODS, fit_logger, most_probable_temperature
from pvlab.models.logger._model import LoggerModel
from pvlab.models.logger._rows import LOGGED, usable_rows

__all__ = ["LOGGED", "METHODS", "LoggerModel", "fit_logger", "most_probable_temperature", "usable_rows"]
