"""Estimate photovoltaic single-diode parameters, with honest uncertainty.

The names are listed in ``__init__.pyi``, where editors read them. Each is imported on first use, so
``import pvlab`` costs nothing.
"""

import os

import lazy_loader

from pvlab._version import __version__ as __version__

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
# A star import takes no submodule: `io` would hide the standard library's, and `curves` a user's variable.
_submodules = {file.removesuffix(".py") for file in os.listdir(__path__[0])}
__all__ = [name for name in _names if name not in _submodules]
