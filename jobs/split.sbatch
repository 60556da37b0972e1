#!/bin/bash
# A lattice too large for one rank, split over groups of R ranks. Needs PETSc.
#
#     sbatch [OPTIONS] jobs/split.sbatch RUN.h5 R forward [ARGUMENTS]
#
# R must divide the number of tasks. Submitting it again goes on from RUN.h5. HPCHOMOG names the program.
#SBATCH --job-name=hpchomog-split
#SBATCH --ntasks=64
#SBATCH --time=08:00:00
#SBATCH --signal=USR1@900
#SBATCH --requeue
#SBATCH --output=%x-%j.log
#SBATCH --open-mode=append
set -eu

usage="usage: sbatch split.sbatch RUN.h5 RANKS_PER_SOLVE COMMAND [ARGUMENTS]"
output=${1:?$usage} share=${2:?$usage}
shift 2

echo "job $SLURM_JOB_ID on $SLURM_NTASKS ranks in groups of $share, $(date)"
# A group is made of consecutive ranks, so blocks keep most of its traffic within a node.
srun --kill-on-bad-exit=0 --wait=60 --distribution=block "${HPCHOMOG:-hpchomog}" "$@" \
    --ranks-per-solve "$share" --output "$output" || {
    status=$?
    # MPI may notice a lost node minutes before SLURM does.
    timeout 120 srun --overlap --mpi=none true || scontrol requeue "$SLURM_JOB_ID"
    exit "$status"
}
