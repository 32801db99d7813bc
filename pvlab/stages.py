"""Another name for ``python -m pvlab.pipeline.stages``, which users' dvc.yaml files and scripts call."""

import runpy

if __name__ == "__main__":
    runpy.run_module("pvlab.pipeline.stages", run_name="__main__")
