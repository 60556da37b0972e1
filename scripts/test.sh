#!/usr/bin/env bash
# Install, and run the tests that are not marked slow: all without a launcher, then the collective ones on three ranks.
set -euo pipefail
. "$(dirname "$0")/install.sh" test
# OpenPNM needs NumPy 2, and a system's petsc4py may be built on NumPy 1. There its tests are skipped.
if python -c "import numpy, sys; sys.exit(numpy.__version__.startswith('1.'))"; then
    python -m pip install --quiet --editable ".[openpnm]"
    export HPCHOMOG_REQUIRE_OPENPNM=1
fi
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_rmaps_base_oversubscribe=1
export MPIR_CVAR_CH4_PROGRESS_THROTTLE=1 MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT=100 # a waiting rank yields
unset PYTHONDONTWRITEBYTECODE # the tests start Python hundreds of times
python -m pytest -q -m "not slurm and not slow" --numprocesses auto --maxprocesses 4 --dist worksteal "$@"
collective=(python -m mpi4py -m pytest -q -x -m collective -p no:cacheprovider)
mpiexec -n 3 "${collective[@]}" </dev/null
