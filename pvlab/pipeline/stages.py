"""Run any data stage: ``python -m pvlab.pipeline.stages NAME``.

dvc.yaml calls each stage's own module instead. The conversion of public data then does not depend on the
fitting code, which only the synthetic sets need.
"""

from pvlab.pipeline import _data, datasets, measured, synthetic

STAGES = {**datasets.STAGES, **measured.STAGES, **synthetic.STAGES}

if __name__ == "__main__":
    _data.main(STAGES)
