from . import comparison as comparison
from . import datasheet as datasheet
from . import logger as logger
from . import tables as tables
from ._model import ModuleModel as ModuleModel
from ._model import load_model as load_model
from .module.fitting import fit_matrix as fit_matrix
from .module.fitting import fit_module as fit_module
