from . import nrel as nrel
from ._reader import file_items as file_items
from ._reader import iter_curves as iter_curves
from ._reader import read_curves as read_curves
from ._tables.frame import read_cells as read_cells
from ._tables.frame import read_table as read_table
from .storage.store import load as load
from .storage.store import save as save
