#!/bin/bash
# One run for each value of an option, as a job array that counts from 0:
#
#     sbatch --array=0-2 [OPTIONS] jobs/sweep.sbatch FOLDER --size 64 128 256 -- forward [ARGUMENTS]
#
# Task N writes FOLDER/N.h5 and FOLDER/N.json. Submitting it again goes on from them. HPCHOMOG names the program.
#SBATCH --job-name=hpchomog-sweep
#SBATCH --ntasks=4
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --output=%x-%A_%a.log
#SBATCH --open-mode=append
set -eu

usage="usage: sbatch --array=0-LAST sweep.sbatch FOLDER FLAG VALUE... -- COMMAND [ARGUMENTS]"
folder=${1:?$usage} flag=${2:?$usage} task=${SLURM_ARRAY_TASK_ID:?$usage} values=()
shift 2
while [[ ${1?$usage} != -- ]]; do
    values+=("$1")
    shift
done
shift
value=${values[task]:?there are only ${#values[@]} values, numbered from 0}

mkdir -p -- "$folder"
echo "task $task: $flag $value, $(date)"
srun --kill-on-bad-exit=0 --wait=60 "${HPCHOMOG:-hpchomog}" "$@" "$flag=$value" \
    --output "$folder/$task.h5" --json >"$folder/$task.json" || {
    status=$?
    # MPI may notice a lost node minutes before SLURM does.
    timeout 120 srun --overlap --mpi=none true || scontrol requeue "${SLURM_ARRAY_JOB_ID}_$task"
    exit "$status"
}
