#!/bin/bash
# Strong scaling: the same run on all the tasks, then on half as many, and so on down to one.
#
#     sbatch [OPTIONS] jobs/scaling.sbatch FOLDER forward [ARGUMENTS without --output]
#
# The run on P ranks writes FOLDER/P.json. HPCHOMOG names the program, and HPCHOMOG_MIN_RANKS the smallest P.
#SBATCH --job-name=hpchomog-scaling
#SBATCH --ntasks=64
#SBATCH --exclusive
#SBATCH --time=02:00:00
#SBATCH --output=%x-%j.log
#SBATCH --open-mode=append
set -eu

folder=${1:?usage: sbatch scaling.sbatch FOLDER COMMAND [ARGUMENTS]}
shift
mkdir -p -- "$folder"

run() {
    local ranks=$1 nodes=$((($1 * SLURM_JOB_NUM_NODES + SLURM_NTASKS - 1) / SLURM_NTASKS))
    shift
    srun --kill-on-bad-exit=0 --wait=60 --nodes="$nodes" --ntasks="$ranks" "${HPCHOMOG:-hpchomog}" "$@" --json
}

run "$SLURM_NTASKS" "$@" >/dev/null # compiles the kernels, which would count against the first run
echo "ranks seconds"
for ((ranks = SLURM_NTASKS; ranks > 0 && ranks >= ${HPCHOMOG_MIN_RANKS:-1}; ranks /= 2)); do
    run "$ranks" "$@" >"$folder/$ranks.json.partial"
    mv -- "$folder/$ranks.json.partial" "$folder/$ranks.json"
    echo "$ranks $(sed -E 's/.*"seconds": ([0-9.e+-]+).*/\1/' "$folder/$ranks.json")"
done
