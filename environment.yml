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
      - cloudpickle
      - filelock
      - ipykernel
      - ipython
      - jinja2
      - jupyter-client
      - jupyterlab
      - latex2mathml
      - markupsafe
      - matplotlib
      - mistune
      - mlxtend
      - nbclient
      - nbformat
      - nbval
      - numpy
      - pandas
      - papermill
      - pillow
      - psutil
      - pygments
      - pylatexenc
      - pyyaml
      - scipy
      - seaborn
      - threadpoolctl
      - torch
      - torch-fidelity
      - torchvision
      - tqdm
