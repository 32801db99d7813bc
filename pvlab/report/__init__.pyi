from . import chain_plots as chain_plots
from . import claims as claims
from . import experiment as experiment
from . import page as page
from . import plots as plots
from . import sensitivity_plots as sensitivity_plots
from . import workbench as workbench
