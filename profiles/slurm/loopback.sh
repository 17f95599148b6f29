#!/usr/bin/env bash
# A one-node Slurm on loopback, for trying the profile. Run as root, with Debian's
# slurmctld, slurmd, slurm-client and munge installed:
#
#   profiles/slurm/loopback.sh start
#   snakemake --profile profiles/slurm --configfile config/small.yaml \
#       --cores 2 --set-threads timing=2 --slurm-no-account --slurm-status-command squeue
#   profiles/slurm/loopback.sh stop
set -euo pipefail
state=${LNRREG_SLURM_STATE:-/var/tmp/lnrreg-slurm}
export SLURM_CONF=$state/slurm.conf
# The executor clears SLURM_* from its jobs' environment, so the config must be where Slurm looks by itself.
system_conf=/etc/slurm/slurm.conf

start() {
    if [[ -e $state ]]; then
        echo "$state exists: run '$0 stop' first" >&2
        exit 1
    fi
    if [[ -e $system_conf ]]; then
        echo "$system_conf exists: this machine has a Slurm of its own" >&2
        exit 1
    fi
    mkdir -m 755 "$state"
    local node memory
    node=$(hostname -s)
    memory=$(awk '/MemTotal/ { print int($2 / 1024 * 0.9) }' /proc/meminfo)
    cat >"$SLURM_CONF" <<CONF
ClusterName=loopback
SlurmctldHost=$node(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$state/munge.socket
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SchedulerParameters=batch_sched_delay=0
MinJobAge=3600
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
SlurmctldLogFile=$state/slurmctld.log
SlurmdLogFile=$state/slurmd.log
NodeName=$node NodeAddr=127.0.0.1 CPUs=$(nproc) RealMemory=$memory
PartitionName=main Nodes=$node Default=YES State=UP
CONF
    ln -s "$SLURM_CONF" "$system_conf"
    mkdir "$state/controller" "$state/node"
    mungekey --create --keyfile="$state/munge.key"
    munged --force --key-file="$state/munge.key" --socket="$state/munge.socket" \
        --pid-file="$state/munged.pid" --log-file="$state/munged.log" --seed-file="$state/munged.seed" >&2
    slurmctld >&2
    slurmd >&2
    for _ in $(seq 30); do
        if [[ $(sinfo --noheader --format=%T 2>/dev/null) == idle ]]; then
            return
        fi
        sleep 1
    done
    echo "the node did not come up; see the logs in $state" >&2
    exit 1
}

stop() {
    [[ -f $SLURM_CONF ]] || return 0
    for daemon in slurmd slurmctld munged; do
        if [[ -f $state/$daemon.pid ]]; then
            pid=$(<"$state/$daemon.pid")
            kill "$pid" 2>/dev/null && timeout 10 tail --pid="$pid" -f /dev/null || true
        fi
    done
    if [[ $(readlink "$system_conf") == "$SLURM_CONF" ]]; then
        rm "$system_conf"
    fi
    rm -r "$state"
}

case ${1:-} in
start | stop) "$1" ;;
*)
    echo "usage: $0 start|stop" >&2
    exit 2
    ;;
esac
