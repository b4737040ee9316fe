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
  - h5py>=3.8
  - matplotlib-base>=3.6
  - meshio>=5.3.5
  - threadpoolctl>=3.5
  - tqdm>=4.60
  - fenics-basix>=0.9
  - python-gmsh>=4.9
  - pytest
  - pytest-timeout
  - pytest-xdist
  - pip
