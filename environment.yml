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
      - matplotlib>=3.7
      - mistune>=3
      - mlxtend
      - nbclient
      - nbformat
      - nbval
      - numpy>=2
      - pandas
      - papermill
      - pillow>=10.1
      - psutil
      - pygments
      - pylatexenc
      - pyyaml
      - scipy>=1.15
      - seaborn
      - threadpoolctl
      - torch>=2.4
      - torch-fidelity
      - torchvision
      - tqdm
