# The conda environment. It installs the same pins as `make`, so the two cannot disagree.
name: gcbs
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.txt
