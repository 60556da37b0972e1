#!/bin/bash
# One node of scripts/local_slurm.sh, whose command knows this script as `local_node`:
#
#     local_node boot NAME
#     local_node kill NAME
#
# A node has its own network, host name, processes, shared memory and local disk. It shares all other files.
set -euo pipefail
action=${1:?usage: local_node boot|kill NAME} name=${2:?usage: local_node boot|kill NAME}
: "${HPCHOMOG_LOCAL_SLURM:?this script works only under scripts/local_slurm.sh}"
state=$(dirname "$SLURM_CONF")

case $action in
    boot)
        mkdir -p "$state/$name"/{spool,tmp,cache,sys}
        unshare --net --uts --ipc --pid --mount-proc --kill-child bash "$0" inside "$name" \
            </dev/null &>>"$state/$name.log" &
        echo $! >"$state/$name.pid"
        while [[ /proc/$!/ns/net -ef /proc/self/ns/net ]]; do sleep 0.01; done
        # The same hardware address at each boot, as the others remember it.
        ip link add "$name" type veth peer name eth0 address "$(printf 02:00:00:00:00:%02x "${name#node}")" netns $!
        ip link set "$name" master switch up
        ;;
    kill)
        ip link delete "$name" # first, or the kernel would tell the others that its connections have closed
        kill -KILL "$(<"$state/$name.pid")"
        ;;
    inside)
        hostname "$name"
        mount --bind "$state/$name" "$state/local"
        mount -t tmpfs none /dev/shm
        until ip link show eth0 &>/dev/null; do sleep 0.01; done
        # MPI libraries look in /sys for the node's network devices, and slurmd for the machine's control groups.
        mount -t sysfs none "$state/local/sys"
        mount --rbind /sys/fs/cgroup "$state/local/sys/fs/cgroup"
        mount --rbind "$state/local/sys" /sys
        ip link set lo up
        ip address add "$(awk -v name="$name" '$2 == name { print $1 }' /etc/hosts)/24" dev eth0
        ip link set eth0 up
        slurmd -D -b -N "$name" &
        wait # as the node's first process, this one also collects orphans
        ;;
    *)
        echo "usage: local_node boot|kill NAME" >&2
        exit 2
        ;;
esac
