"""Files to curve sets, and results to files.

`storage` holds pvlab's own files, and `layouts` and `nrel` the layouts that never vary. Any other file takes
the general reader's three steps: `_cells` (bytes to cells), `_tables` (cells to tables with their headers
and preambles) and `_curves` (tables to curves).
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
