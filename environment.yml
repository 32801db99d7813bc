# conda env create -f environment.yml && conda activate pvlab && dvc repro
name: pvlab
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.txt
      - -e .
