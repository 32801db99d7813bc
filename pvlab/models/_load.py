"""One module model from a file of any kind."""

from os import PathLike

from pvlab import io
from pvlab.models._auxiliary import TITLES
from pvlab.models._model import ModuleModel, restored


def load_model(path: str | PathLike[str]) -> ModuleModel:
    """Read a model written by `ModuleModel.save` or by ``pvlab module -o``."""
    stored = io.load(path)
    if stored.attrs.get("module_model") not in TITLES:
        raise ValueError(f"{path} holds no module model; pvlab.load reads curves and fits")
    return restored(stored, path)
