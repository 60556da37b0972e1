#!/usr/bin/env bash
# Build PETSc and petsc4py on the environment's own MPI. Needs a C compiler, make, and BLAS and LAPACK.
set -euo pipefail
. "$(dirname "$0")/install.sh" plots
export PETSC_CONFIGURE_OPTIONS=${PETSC_CONFIGURE_OPTIONS:---with-fc=0 --with-cxx=0 --with-x=0}
python -m pip install cython setuptools wheel petsc
version=$(python -c "from importlib.metadata import version; print(version('petsc'))")
python -m pip install --no-build-isolation --no-deps "petsc4py==$version"
hpchomog doctor
