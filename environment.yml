# conda env create -f environment.yml && conda activate parsem && pip install --no-deps .
# This file is untested: see docs/install.md.
name: parsem
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - petsc=*=*real*
  - slepc=*=*real*
  - petsc4py
  - slepc4py
  - mpi4py
  - numpy>=1.24
  - scipy>=1.10
  - h5py>=3.7
  - matplotlib-base>=3.6
  - meshio>=5.3
  - threadpoolctl>=3
  - tqdm>=4.60
  - python-gmsh
  - pytest
  - pytest-timeout
  - pytest-xdist
  - pip
