from . import comparison as comparison
from . import datasheet as datasheet
from . import logger as logger
from . import tables as tables
from ._load import load_model as load_model
from ._model import ModuleModel as ModuleModel
from .module.fitting import fit_matrix as fit_matrix
from .module.fitting import fit_module as fit_module
