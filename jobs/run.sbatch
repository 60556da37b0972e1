#!/bin/bash
# Any command of hpchomog. With --output, it saves before its time runs out, and requeues itself until it is done:
#
#     sbatch [OPTIONS] jobs/run.sbatch forward --size 256x256 --law weibull:scale=1,shape=15 --output RUN.h5
#
# HPCHOMOG names the program, and HPCHOMOG_MAX_REQUEUES bounds the requeues (default 20).
#SBATCH --job-name=hpchomog-run
#SBATCH --ntasks=32
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --output=%x-%j.log
#SBATCH --open-mode=append
set -u

: "${1:?usage: sbatch run.sbatch COMMAND [ARGUMENTS]}"
job=$SLURM_JOB_ID
[[ -z ${SLURM_ARRAY_TASK_ID:-} ]] || job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID # one task's id is the whole array's
starting=120 # seconds that Python may take to load on a busy file system
requeues=${SLURM_RESTART_COUNT:-0} step='' warned='' terminated=''

say() { echo "$@" >&2; } # standard output is the command's own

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

say "start $((requeues + 1)) of job $job on $SLURM_NTASKS ranks, $(date)"
# --wait ends the step if one rank dies, and unlike --kill-on-bad-exit keeps the ranks' own status.
srun --kill-on-bad-exit=0 --wait=60 "${HPCHOMOG:-hpchomog}" "$@" &
step=$!
[[ -z $warned ]] || warn
while kill -0 "$step" 2>/dev/null; do # a trap interrupts wait
    wait "$step"
done
wait "$step"
status=$?

case $status in
    75) ;;
    138 | 143) # USR1 and TERM that were not caught: Python was still loading, or the command has nothing to save
        ((SECONDS < starting)) || exit "$status" ;;
    0 | 2 | 3) exit "$status" ;;
    *) # MPI may notice a lost node minutes before SLURM does.
        timeout 120 srun --overlap --mpi=none true && exit "$status"
        say "a node does not answer"
        ;;
esac
# After scancel, or once SLURM has requeued the job itself, it is no longer running. Both would have sent TERM.
if ! state=$(patiently squeue --noheader --jobs="$job" --format=%T); then
    [[ -n $terminated ]] || state=RUNNING
fi
if [[ $state != *RUNNING* ]]; then
    say "SLURM is ending this job; the same command goes on from its --output"
elif ((requeues >= ${HPCHOMOG_MAX_REQUEUES:-20})); then
    say "not done after $requeues requeues; submit it again to go on"
else
    say "requeueing"
    patiently scontrol requeue "$job" || say "cannot requeue; submit it again to go on"
fi
exit 75
