#!/usr/bin/env bash
# Install, and run the tests: all of them from one process, then the collective ones on three ranks.
set -euo pipefail
. "$(dirname "$0")/install.sh" test
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_rmaps_base_oversubscribe=1
python -m pytest -q -m "not slurm" "$@"
collective=(python -m mpi4py -m pytest -q -x -m collective -p no:cacheprovider)
mpiexec -n 3 "${collective[@]}" </dev/null
