# This is the environment for `snakemake --sdm conda`. Snakemake copies this file away from the project, so
# lnrreg.post-deploy.sh installs the project and its dependencies.
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.14 # Numba has no later wheels for Intel Macs.
  - pip
