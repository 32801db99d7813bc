"""Another name for ``python -m pvlab.pipeline.summary``, which users' dvc.yaml files and scripts call."""

import runpy

if __name__ == "__main__":
    runpy.run_module("pvlab.pipeline.summary", run_name="__main__")
