# With conda instead of .venv: conda env create -f environment.yml
name: saddlebook
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.14
  - pip
  - pip:
      - --constraint requirements.lock
      - --editable .[test]
