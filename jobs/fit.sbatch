#!/bin/bash
# A fit that requeues itself until it is done:
#
#     sbatch [OPTIONS] jobs/fit.sbatch RUN.h5 [ARGUMENTS of hpchomog fit]
#
# HPCHOMOG names the program, and HPCHOMOG_MAX_REQUEUES bounds the requeues (default 20).
#SBATCH --job-name=hpchomog-fit
#SBATCH --ntasks=32
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --output=%x-%j.log
#SBATCH --open-mode=append
set -u

output=${1:?usage: sbatch fit.sbatch RUN.h5 [ARGUMENTS of hpchomog fit]}
shift
requeues=${SLURM_RESTART_COUNT:-0} step='' warned='' terminated=''

# srun passes USR1 on to the ranks. On TERM it would kill them, so that too goes on as USR1.
warn() {
    warned=yes
    [[ -z $step ]] || kill -USR1 "$step" 2>/dev/null
}
trap warn USR1
trap 'terminated=yes; warn' TERM

# A busy controller lets a request time out. After scancel, SLURM kills this script before the last try.
patiently() {
    for pause in 1 2 4 8 16; do
        "$@" && return
        sleep "$pause"
    done
    "$@"
}

echo "start $((requeues + 1)) of job $SLURM_JOB_ID on $SLURM_NTASKS ranks, $(date)"
# --wait ends the step if one rank dies, and unlike --kill-on-bad-exit keeps the ranks' own status.
srun --kill-on-bad-exit=0 --wait=60 "${HPCHOMOG:-hpchomog}" fit "$@" --output "$output" &
step=$!
[[ -z $warned ]] || warn
while kill -0 "$step" 2>/dev/null; do # a trap interrupts wait
    wait "$step"
done
wait "$step"
status=$?

# 138 and 143 are USR1 and TERM before Python could catch them.
case $status in
    75 | 138 | 143) ;;
    0 | 2 | 3) exit "$status" ;;
    *) # MPI may notice a lost node minutes before SLURM does.
        timeout 120 srun --overlap --mpi=none true && exit "$status"
        echo "a node does not answer"
        ;;
esac
# After scancel, or once SLURM has requeued the job itself, it is no longer running. Both would have sent TERM.
if ! state=$(patiently squeue --noheader --jobs="$SLURM_JOB_ID" --format=%T); then
    [[ -n $terminated ]] || state=RUNNING
fi
if [[ $state != *RUNNING* ]]; then
    echo "SLURM is ending this job; the same command goes on from $output"
elif ((requeues >= ${HPCHOMOG_MAX_REQUEUES:-20})); then
    echo "not done after $requeues requeues; submit it again to go on from $output"
else
    echo "requeueing"
    patiently scontrol requeue "$SLURM_JOB_ID" || echo "cannot requeue; submit it again to go on from $output"
fi
exit 75
