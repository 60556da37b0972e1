#!/bin/bash
# Run a command beside a real one-node SLURM, and return its status. Needs root.
#
#     scripts/local_slurm.sh python -m pytest -m slurm
#
# Debian packages: slurmctld slurmd slurm-client munge libpmix-dev iproute2. SLURM_MPI_TYPE chooses the default MPI
# plug-in; without it, that is the one for the MPI which `python` uses.
set -euo pipefail

if (($# == 0)); then
    echo "usage: $0 COMMAND..." >&2
    exit 2
fi
if [[ $1 != --inside ]]; then
    state=$(mktemp -d)
    trap 'rm -rf "$state"' EXIT
    # The daemons see only loopback, and the kernel ends them and their jobs when the namespace's first process ends.
    unshare --net --uts --ipc --pid --mount-proc --kill-child bash "$0" --inside "$state" "$@"
    exit
fi
state=$2
shift 2
if (($$ != 1)); then
    echo "$0: --inside is for this script's own use" >&2
    exit 2
fi

PATH=$PATH:/usr/sbin:/sbin
ip link set lo up
ip address add 127.0.0.2/8 dev lo # getaddrinfo finds nothing on a host that has only 127.0.0.1
hostname localhost

plugin=${SLURM_MPI_TYPE:-}
if [[ -z $plugin ]]; then
    vendor=$(python -c 'import mpi4py; mpi4py.rc(initialize=False); from mpi4py import MPI; print(MPI.get_vendor())')
    [[ $vendor == *"Open MPI"* ]] && plugin=pmix || plugin=pmi2
fi

export SLURM_CONF=$state/slurm.conf HPCHOMOG_LOCAL_SLURM=$plugin
export OMPI_MCA_oob_tcp_if_include=lo # without srun, Open MPI would look for another interface
mkdir "$state/controller" "$state/node"
# A requeued job waits for cred_expire. The node claims four CPUs, whatever it has.
cat >"$SLURM_CONF" <<END
ClusterName=local
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$state/munge.socket,cred_expire=5
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=$plugin
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0,bf_interval=1
SlurmdParameters=config_overrides
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4
PartitionName=normal Nodes=localhost Default=YES PriorityTier=1 GraceTime=60
PartitionName=urgent Nodes=localhost PriorityTier=2
END

await() {
    for _ in {1..300}; do
        "$@" 2>/dev/null && return
        sleep 0.1
    done
    echo "$0: SLURM did not start" >&2
    tail -n 20 "$state"/*.log >&2
    exit 1
}
idle() { [[ $(sinfo --noheader --partition=normal --format=%t) == idle ]]; }

(umask 077 && head -c 128 /dev/urandom >"$state/munge.key")
munged --foreground --force --key-file="$state/munge.key" --socket="$state/munge.socket" \
    --pid-file="$state/munged.pid" --seed-file="$state/munged.seed" &>"$state/munged.log" &
await test -S "$state/munge.socket"
slurmctld -D &>"$state/slurmctld.log" &
slurmd -D -N localhost &>"$state/slurmd.log" &
await idle

status=0
"$@" || status=$?
exit "$status"
